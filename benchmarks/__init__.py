"""Speed and memory, as ratios in one run. docs/benchmarks.md has the method and the figures."""
