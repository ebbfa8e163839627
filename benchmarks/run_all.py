"""Prints every speed ratio: python benchmarks/run_all.py [--hours 10]

The pairs with OpenRadar need it installed: pip install --no-deps openradar
"""

import os
import subprocess
import sys
from pathlib import Path

ONE_CORE = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

if __name__ == "__main__":
    scripts = {"openradar_pairs.py": [], "single_subject.py": [], "auto_speed.py": sys.argv[1:]}
    codes = [
        subprocess.run([sys.executable, Path(__file__).with_name(script), *arguments], env=ONE_CORE).returncode
        for script, arguments in scripts.items()
    ]
    sys.exit(any(codes))
