"""Same as `coop-gym train`."""

from coop_gym.cli.main import main

if __name__ == "__main__":
    main(only="train")
