"""`python -m jaxcp`."""

from jaxcp.cli.main import main

raise SystemExit(main())
