"""What two policies gain on a mesh, over three seeds: python gains.py [MESH]"""

import sys
from functools import partial
from statistics import fmean

from roomiest import Roomiest

import meshtune

source = sys.argv[1] if len(sys.argv) > 1 else "street"
policies = {"no agent": "none", "glcp": "glcp:tau=3", "roomiest": partial(Roomiest, headroom=1.5)}

for name, policy in policies.items():
    runs = []
    for seed in (1, 2, 3):
        mesh = meshtune.load_mesh(source, mbps=12, seed=seed)
        runs.append(meshtune.simulate(mesh, policy, seed=seed, seconds=20))
    mbps, delay_ms = fmean(run.mbps for run in runs), fmean(run.delay_ms for run in runs)
    print(f"{name}: {mbps:.1f} Mb/s, {delay_ms:.0f} ms")
