"""`python -m jaxcopula`."""

from jaxcopula.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
