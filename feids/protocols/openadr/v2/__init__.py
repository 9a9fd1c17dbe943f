"""An OpenADR 2.0b VTN, over simple HTTP and for VENs that pull. `views` lists its messages."""
