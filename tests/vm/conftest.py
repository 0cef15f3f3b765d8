import os

import pytest

from meshtune_emulation.vm import arm
from meshtune_emulation.vm.lab import lab as fresh_lab
from meshtune_emulation.vm.machine import booted


@pytest.fixture(scope="package")
def machine(tmp_path_factory):
    console, board = tmp_path_factory.mktemp("vm") / "console.log", os.environ.get("VM_BOARD")
    with arm.booted(board, console) if board else booted(console) as machine:
        yield machine


@pytest.fixture
def lab(machine, request):
    failed_before = request.session.testsfailed
    options = {"radios": request.module.RADIOS} | getattr(request, "param", {})
    with fresh_lab(machine, **options) as lab:
        yield lab
        if request.session.testsfailed > failed_before:
            for router in lab.routers:
                print(f"--- {router.name}\n", router.run("tail -n 40 /run/*.log || true"))
            print(lab.routers[0].run("dmesg | tail -n 10"))
