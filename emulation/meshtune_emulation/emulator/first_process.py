"""Process 1 of the emulator's namespaces. It runs the job in a child, and reaps orphans."""

import os
import signal
import sys


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    worker = os.fork()
    if worker == 0:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        from meshtune_emulation.emulator.session import run_job

        with os.fdopen(int(sys.argv[1])) as file:
            text = file.read()
        return run_job(text)
    while True:
        pid, status = os.wait()
        if pid == worker:
            code = os.waitstatus_to_exitcode(status)
            return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(main())
