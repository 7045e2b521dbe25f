"""The command line: a thin layer over the public functions."""


def main() -> None:
    from jaxcert._cli.app import run

    run()
