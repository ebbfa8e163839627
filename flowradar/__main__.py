from flowradar.cli.main import main

raise SystemExit(main())
