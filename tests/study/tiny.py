"""A messy study that compiles quickly. Tests keep its shapes, and so share one compilation."""

import jax

from jaxcp.study import host
from jaxcp.study.config import load_study
from jaxcp.study.draws import Keys

MODEL = """
channels = 1
noise_cov = "noise_var"
regression = [[0.5]]

[parameters]
noise_var = { value = 1.0, constraint = "positive" }

[segment]
design = [[1]]
transition = 1
noise_cov = 0
initial_cov = 1
"""

CONFIG = """
seed = 3
replicates = 7

[data]
activities = 30
length = 6
changepoints = 4
missing = 0.2
ragged = 0.4
dropouts = 0.3
covariates = "step"

[truth]
file = "model.toml"

[detector]
particles = 8
resampling = "optimal"

[monitor]
times = [2, 6]

[metrics]
thresholds = [0.2, 0.5]

[grid]
detector.hazard = [0.1, 0.5]

[compute]
chunk = 2
"""

# Replacements for a study that fits from a poor start and scores all that it can.
EVERYTHING = {
    "seed": """seed = 3
model = { file = "model.toml", parameters = { noise_var = 3 } }
fit.restarts = false
plant = { channel = 0, rises = [0.5, 4], length = 3, every = 8, offsets = 2 }""",
    "thresholds": "thresholds = [0.2, 0.5]\ncoverage = true\nfalse_alarms = [0.2]\nstart = 12",
    "detector.hazard": "detector.hazard = [0.1]",
}


def write(folder, **replacements):
    """Write the study and its model. `seed="seed = 4"` replaces the line that sets `seed`."""
    lines = [replacements.get(line.split(" ")[0], line) for line in CONFIG.splitlines()]
    (folder / "model.toml").write_text(MODEL)
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"


def history(config, replicate):
    """What the study draws for that replicate."""
    keys = Keys.of(jax.random.PRNGKey(3), replicate)
    return jax.device_get(host._draw(load_study(config).cells[0].simulator(), keys))


def chunk_files(out):
    """Every stored chunk with its inode, which changes if the file is written again."""
    return {path: path.stat().st_ino for path in out.glob("chunks/*/*.npz")}
