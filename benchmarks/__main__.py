import sys
from importlib import import_module

SUITES = ("derivations", "scale", "control", "ensembles")

for name in sys.argv[1:] or SUITES:
    if name not in SUITES:
        sys.exit(f"there is no benchmark {name}; choose from {', '.join(SUITES)}")
    print(f"\n## {name}\n", flush=True)
    import_module(f"benchmarks.{name}").main()
