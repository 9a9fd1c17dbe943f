"""The pages. The modules here are what all of them share; each folder is one area."""
