"""The entry point of the `lumakit` command, and of `python -m lumakit`."""

from lumakit.batch import resources


def main() -> None:
    with resources.importing_libraries():
        from lumakit.cli import main as command_line
    command_line.main()


if __name__ == "__main__":
    main()
