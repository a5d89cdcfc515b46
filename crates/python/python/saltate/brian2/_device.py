"""The device, which takes over `run`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from brian2 import Network, check_units, prefs, second
from brian2.core.namespace import get_local_namespace
from brian2.devices.device import RuntimeDevice, runtime_device
from brian2.synapses.synapses import SynapticPathway

from saltate.brian2 import _shortcuts
from saltate.brian2._code_object import SaltateCodeObject
from saltate.brian2._prepare import LazyCodeObject, Prepared
from saltate.brian2._run import Run
from saltate.brian2._session import Session
from saltate.brian2._tasks import solves_at_events


class SaltateDevice(RuntimeDevice):  # type: ignore[misc]
    """Brian's runtime device, but the steps of a run are those of a Saltate simulation.

    `set_device("saltate", threads=2)` limits the threads, of which there is by default one for each core.
    """

    default_threads: int | None = None

    def __init__(self) -> None:
        super().__init__()
        # Objects that were made before `set_device` can then run beside the others.
        self.arrays = runtime_device.arrays
        self.threads: int | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.sessions: WeakKeyDictionary[Network, Session] = WeakKeyDictionary()
        self.prepared: WeakKeyDictionary[Any, Prepared] = WeakKeyDictionary()
        self.pathways: WeakSet[Any] = WeakSet()
        self.running: tuple[Session, ...] = ()
        """The sessions that are in a run: more than one only if a network operation runs another network."""
        self.is_preparing = False
        self.only_checks = False

    def __getstate__(self) -> dict[str, Any]:
        for session in self.sessions.values():
            session.copy_spikes_in_flight()
        state = super().__getstate__()
        return {key: value for key, value in state.items() if key not in ("sessions", "prepared", "pathways")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._start_afresh()

    def activate(self, build_on_run: bool = True, threads: int | None = None, **options: Any) -> None:
        if threads is not None and (not isinstance(threads, int) or threads < 1):
            raise ValueError(f"'threads' takes a whole number from 1 up, not {threads!r}.")
        super().activate(build_on_run, **options, **({} if threads is None else {"threads": threads}))
        _shortcuts.install()
        self.threads = threads or SaltateDevice.default_threads

    def get_value(self, var: Any, access_data: bool = True) -> Any:
        for session in self.running:
            session.look(var)
        stored = self.arrays[var]
        return stored.data if access_data and var.dynamic else stored

    def fill_with_array(self, var: Any, arr: Any) -> None:
        self.get_value(var, access_data=False)[:] = arr

    def code_object_class(self, codeobj_class: Any = None, fallback_pref: str = "codegen.target") -> Any:
        return SaltateCodeObject if codeobj_class is None else super().code_object_class(codeobj_class)

    def code_object(self, owner: Any, **arguments: Any) -> Any:
        if not self.only_checks:
            return super().code_object(owner, **arguments)
        template = getattr(SaltateCodeObject.templater, arguments["template_name"])
        shared = ("variables", "variable_indices", "name", "template_name", "override_conditional_write")
        generator = SaltateCodeObject.generator_class(
            owner=owner,
            iterate_all=template.iterate_all,
            codeobj_class=SaltateCodeObject,
            allows_scalar_write=template.allows_scalar_write,
            **{key: arguments[key] for key in shared},
        )
        # Some of Brian's errors and warnings come only from here.
        generator.translate(arguments["abstract_code"], prefs["core.default_float_dtype"])
        return LazyCodeObject(self, partial(RuntimeDevice.code_object, self, owner, **arguments))

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Meanwhile, preparing an object checks its code and generates none."""
        self.only_checks = True
        try:
            yield
        finally:
            self.only_checks = False

    def synaptic_pathway_update_abstract_code(self, pathway: Any, run_namespace: Any = None, level: int = 0) -> None:
        if self.only_checks and solves_at_events(pathway.synapses, run_namespace):
            pathway.abstract_code = pathway.code
        else:
            SynapticPathway.update_abstract_code.original_function(pathway, run_namespace, level)

    def network_run(self, /, *arguments: Any, **options: Any) -> None:
        """Brian calls this with the arguments of `Network.run`, in which the network may be named `self`."""
        if "self" in options:
            options["network"] = options.pop("self")
        self.run_network(*arguments, **options)

    @check_units(duration=second, report_period=second)  # type: ignore[untyped-decorator]
    def run_network(
        self,
        network: Network,
        duration: Any,
        report: Any = None,
        report_period: Any = 10 * second,
        namespace: Mapping[str, Any] | None = None,
        profile: bool | None = None,
        level: int = 0,
    ) -> None:
        if duration < 0:
            raise ValueError(f"Function 'run' expected a non-negative duration but got '{duration}'")
        # Between here and the caller are the check of the units, `network_run`, and Brian's hook for devices.
        namespace = get_local_namespace(level + 4) if namespace is None else namespace
        profile = self.build_options.get("profile", False) if profile is None else profile
        self._release_orphans()
        Run(self, network, duration, namespace).perform(report, report_period, bool(profile))

    def network_store(self, network: Network, *arguments: Any, **options: Any) -> None:
        if session := self.sessions.get(network):
            session.copy_spikes_in_flight()
        Network.store.original_function(network, *arguments, **options)

    def network_restore(self, network: Network, *arguments: Any, **options: Any) -> None:
        try:
            Network.restore.original_function(network, *arguments, **options)
        except BaseException:
            # A name that was never stored must not cost the spikes in flight.
            if session := self.sessions.get(network):
                session.copy_spikes_in_flight()
            raise
        finally:
            self.forget_spikes_in_flight(network)

    def forget_spikes_in_flight(self, network: Network) -> None:
        if session := self.sessions.get(network):
            session.forget_spikes_in_flight()

    def _release_orphans(self) -> None:
        """Free the pathways of synapses that are gone, and the groups that they hold.

        A pathway refers to itself, so Brian collects the garbage of the whole heap in each run. That takes longer than
        most runs do here.
        """
        for pathway in list(self.pathways):
            try:
                pathway.synapses.name  # noqa: B018
            except ReferenceError:
                pathway.__dict__.update(template_kwds=None, codeobj=None, _pushspikes_codeobj=None)
                self.pathways.discard(pathway)


device = SaltateDevice()
