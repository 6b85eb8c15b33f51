"""Fresh kernels that start at once, because each is forked from a process that has done the imports.

Starting Python and importing SciPy and the rest takes four seconds, which is half of a typical
chapter's time. `make test-downloads` does not come this way, and starts each from nothing.
"""

import multiprocessing
import os
from multiprocessing import forkserver
from multiprocessing.context import ForkServerProcess
from typing import Any

from jupyter_client.provisioning import KernelProvisionerFactory, LocalProvisioner

# Not PyMC, whose log would stay tied to the first process, and so go unseen.
_IMPORTS = ["arviz", "formulaic", "matplotlib.pyplot", "pandas", "scipy.stats", "sympy"]
_JUPYTER = ["ipykernel.debugger", "ipykernel.kernelapp", "nbclient"]


def _run_kernel(arguments: list[str], folder: str, variables: dict[str, str]) -> None:
    import pandas as pd
    from ipykernel.kernelapp import IPKernelApp

    # Imported before any kernel, pandas took this for a terminal. A notebook's default is 20.
    pd.set_option("display.max_columns", 20)
    os.chdir(folder)
    os.environ.update(variables)
    multiprocessing.set_start_method(None, force=True)  # as in a process of its own
    # Told who its parent is, a kernel stops when that process does.
    IPKernelApp.launch_instance([*arguments, "--log-level=ERROR"], parent_handle=os.getppid())


class _Process(ForkServerProcess):
    """With as much of ``subprocess.Popen`` as Jupyter asks for."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        return self.exitcode

    def wait(self) -> int | None:
        self.join()
        return self.exitcode

    def send_signal(self, number: int) -> None:
        if self.pid and self.is_alive():
            os.kill(self.pid, number)


class _Provisioner(LocalProvisioner):
    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        arguments = cmd[cmd.index("ipykernel_launcher") + 1 :]
        folder = os.path.abspath(options.get("cwd") or ".")
        process: Any = _Process(target=_run_kernel, args=(arguments, folder, options["env"]))
        process.start()
        self.process, self.pid = process, process.pid
        return self.connection_info


def fork_from_now_on() -> None:
    """For every kernel that this process starts, whether by nbclient, nbval or nbgrader."""

    def provisioner(factory: Any, kernel_id: str, kernel_spec: Any, parent: Any) -> _Provisioner:
        return _Provisioner(kernel_id=kernel_id, kernel_spec=kernel_spec, parent=parent)

    # A kernel would set these two, but the imports that read them will have been done by then.
    os.environ["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    multiprocessing.set_forkserver_preload(_IMPORTS + _JUPYTER)
    forkserver.ensure_running()
    del os.environ["MPLBACKEND"]  # which is for the kernels alone
    KernelProvisionerFactory.create_provisioner_instance = provisioner  # type: ignore[method-assign, assignment]
