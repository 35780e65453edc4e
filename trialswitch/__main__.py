"""Run the command line as `python -m trialswitch`."""

from trialswitch.cli import main

if __name__ == "__main__":
    main()
