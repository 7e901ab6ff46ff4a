"""`python -m feederplan`."""

from feederplan.cli import main

if __name__ == "__main__":
    main()
