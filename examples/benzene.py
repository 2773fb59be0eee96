"""The hydration free energy of benzene, from GROMACS runs in the package alchemtest.

Needs: pip install . alchemtest alchemlyb
"""

from alchemlyb.parsing.gmx import extract_u_nk
from alchemtest.gmx import load_benzene

import asym

for leg, files in load_benzene().data.items():
    result = asym.mbar([extract_u_nk(file, T=300) for file in files])
    print(f"{leg}: {result.free_energy[-1]:.7f} ± {result.std_error[-1]:.4f} kT, as {result.rows} rows")
