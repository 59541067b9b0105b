"""The whole comparison of speed. `make bench` runs it after the C++ benchmarks.

Usage: python bench/run.py
"""

import platform

import analysis
import dynamic
import fixed_effects
import genz
import hsd
import joint
import outcomes
import states
import wages

if __name__ == "__main__":
    print(f"hsd on {platform.machine()} with the {hsd._kernel.ISA} kernel, Python {platform.python_version()}")
    for part in (genz, dynamic, analysis, outcomes, states, joint, fixed_effects, wages):
        print(f"\n{part.__name__}")
        part.main()
