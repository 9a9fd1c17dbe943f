from gridtender.cli import main

main()
