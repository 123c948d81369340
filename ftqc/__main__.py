"""Start the command line, as `ftqc` or `python -m ftqc`. What comes first imports little."""

from ftqc.workflow.fork_server.client import delegate_to_server


def main() -> None:
    delegate_to_server()

    from ftqc.cli import app

    app.main()


if __name__ == "__main__":
    main()
