"""What `make replay` runs. Its settings come in the environment, where no shell can misread them."""
import os
import sys

from .run import replay

if "CMQ_RESTART" not in os.environ:
    sys.exit("Run this with `make replay`, which gives it a throwaway server.")
try:
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as output:
        status = replay(os.environ, output)
except BrokenPipeError:  # the reader, such as head, has seen enough
    status = 0
except KeyboardInterrupt:
    status = 130
sys.exit(status)
