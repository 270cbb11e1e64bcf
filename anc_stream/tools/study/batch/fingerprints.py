"""Tell whether a finished run of a batch had the same input and settings."""

import json
import os

import numpy as np
import xxhash

from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.files.migrations import FEEDBACK_ROLES
from anc_stream.files.names import FileName, split_name
from anc_stream.jobs.job import Job
from anc_stream.kernels.fingerprint import fingerprint
from anc_stream.streams.plant import plant_arrays

# These change no result, or name files whose content is fingerprinted instead.
_NOT_FINGERPRINTED = ("input", "block_size", "plant", *PATH_FIELDS, "plant_at", "initial_weights")


def file_stamp(name: str) -> str:
    try:
        status = os.stat((split_name(name) or FileName(name)).file)
    except OSError:
        return "missing"
    return f"{status.st_size} {status.st_mtime_ns}"


def job_fingerprint(job: Job) -> str:
    """Digest what differs from the defaults, so that a setting added later redoes nothing."""
    defaults = vars(type(job.settings)())
    chosen = {
        k: v
        for k, v in vars(job.settings).items()
        if k not in _NOT_FINGERPRINTED and v != defaults[k]
    }
    if job.custom:  # wherever its file has moved to, and with what it imports from beside it
        imported = chosen.pop("tune", None) is None and fingerprint(job.custom.code)[0]
        chosen["algo"] = [job.custom.digest, imported]
    disturbance = file_stamp(job.disturbance) if job.disturbance else None
    digest = xxhash.xxh3_64(json.dumps([chosen, disturbance], sort_keys=True).encode())
    arrays = {**plant_arrays(job.plant), "weights": job.initial_weights}
    for change in job.changes:
        arrays |= {f"{change.seconds} {k}": v for k, v in plant_arrays(change.plant).items()}
    for name, array in arrays.items():
        digest.update(f"{name} {getattr(array, 'shape', array)}".encode())
        if isinstance(array, np.ndarray):
            # Stored fingerprints have feedback paths negated, as plants had them before format 4.
            array = -array if name.endswith(FEEDBACK_ROLES) and array.any() else array
            digest.update(array.tobytes())
    return digest.hexdigest()
