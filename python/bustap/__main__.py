from bustap._cli import main

raise SystemExit(main())
