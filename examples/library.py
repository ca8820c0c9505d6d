"""The core with no server: track Lorenz-96 from noisy readings of every other variable."""

import numpy as np

from assimilo_core import Assimilator, simulate

spec = {
    "model": {"type": "lorenz96"},
    "filter": {"type": "clustered", "members": 50},
    "sensors": [{"id": f"s{i}", "variable": i, "std": 0.22} for i in range(0, 40, 2)],
}
truths, records = zip(*simulate(spec, times=np.arange(300) * 0.2, seed=1), strict=True)
analyses = list(Assimilator(spec).run(records))

errors = [analysis.mean - truth for analysis, truth in zip(analyses, truths, strict=True)]
print(f"error of the last 100 analyses: {np.sqrt(np.mean(np.square(errors[-100:]))):.2f}")
print(f"spread of the last one:         {analyses[-1].diagnostics['spread']:.2f}")
