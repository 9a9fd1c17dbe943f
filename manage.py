#!/usr/bin/env python3
from gridtender.cli import main

if __name__ == "__main__":
    main()
