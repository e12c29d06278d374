"""The radios of a bench, and the scripts that play and capture an export with them."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import StrPath
from swipt_phy.radios import Commands, Radio, advice, capture_commands, load_radio, play_commands
from swipt_phy.sdr.export.recordings import Recording
from swipt_phy.sdr.results import ExportedRecording

LAWFUL = "Radiating must be lawful where you are; if in doubt, use a cable and an attenuator."
_FEWEST_CAPTURED_SLOTS = 40


@dataclass(frozen=True, kw_only=True)
class Bench:
    transmitters: dict[str, Radio]  # by recording
    receiver: Radio
    is_named: bool  # the user named the devices at both ends
    carrier_hz: float
    sample_rate_hz: float

    @classmethod
    def of(
        cls,
        radio: Radio,
        names: Sequence[str],
        *,
        carrier_hz: float,
        sample_rate_hz: float,
        tx_device: str | Sequence[str] | None,
        rx_radio: StrPath | None,
        rx_device: str | None,
    ) -> Self:
        """`names` are the recordings'; the last three are `export`'s arguments."""
        devices = list(tx_device) if isinstance(tx_device, list | tuple) else [tx_device]
        if len(devices) not in (0, 1, len(names)):
            raise InputError(
                f"--tx-device: is given {len(devices)} times; give it once, or once for each of "
                + ", ".join(names)
            )
        devices = devices if len(devices) > 1 else (devices or [None]) * len(names)
        receiver = radio
        if rx_radio is not None:
            try:
                receiver = load_radio(rx_radio)
                receiver.check(carrier_hz, sample_rate_hz)
            except InputError as error:
                raise InputError(f"--rx-radio: {str(error).removeprefix('radio: ')}") from None
        return cls(
            transmitters={
                name: radio.for_device(device, "--tx-device")
                for name, device in zip(names, devices, strict=True)
            },
            receiver=receiver.for_device(rx_device, "--rx-device"),
            is_named=None not in (*devices, rx_device),
            carrier_hz=carrier_hz,
            sample_rate_hz=sample_rate_hz,
        )

    def play(self, path: Path, recording: Recording) -> Commands:
        radio = self.transmitters[recording.name]
        commands = play_commands(
            radio,
            path,
            carrier_hz=self.carrier_hz,
            sample_rate_hz=self.sample_rate_hz,
            n_samples=recording.n_samples,
            channels=recording.loop.n_channels,
        )
        level = advice.output_level(radio, self.carrier_hz, self.sample_rate_hz, recording.quality.backoff_db)
        return Commands(lines=commands.lines, notes=(*commands.notes, *level))

    def capture(self, meta_path: Path, recording: Recording) -> Commands:
        """Record two loops, so that every frame comes whole and most get a second chance; then decode."""
        loop, stem = recording.loop, "rx" if recording.name == "tx" else f"rx-{recording.name}"
        path = meta_path.with_name(f"{stem}.{self.receiver.sample_format}")
        n_samples = max(2 * loop.n_slots, _FEWEST_CAPTURED_SLOTS) * loop.slot_samples + 2 * recording.padding
        commands = capture_commands(
            self.receiver,
            path,
            carrier_hz=self.carrier_hz,
            sample_rate_hz=self.sample_rate_hz,
            n_samples=n_samples,
        )
        words = ["swipt", "receive", str(path), "--reference", str(meta_path)]
        words += ["--sample-rate", f"{self.sample_rate_hz:.15g}"]
        if loop.payload is not None:
            # Like the capture, the payload of an earlier try is replaced.
            words += ["--payload-out", str(meta_path.with_name(f"{stem}-payload.bin")), "--force"]
        return Commands(lines=(*commands.lines, shlex.join(words)), notes=commands.notes)

    def notes(self) -> list[str]:
        """Return what holds for every script."""
        radio, found = self._radio, []
        if self._is_one_kind():
            naming = "" if self.is_named else " On one computer, name them with --tx-device and --rx-device."
            found.append(
                f"Two radios are needed, since one cannot run both the play and the capture script.{naming}"
            )
        if len(self._tx_devices) < len(self.transmitters) and radio.tool != "none":
            found.append(
                "Recordings that play at once need a radio each; give --tx-device once for each of "
                f"{', '.join(self.transmitters)}."
            )
        return found

    def warnings(self, recordings: Sequence[ExportedRecording]) -> list[str]:
        radio, receiver = self._radio, self.receiver
        found = advice.bus_warnings(radio, self.sample_rate_hz, recordings[0].channels)
        if not (found and receiver.name == radio.name):
            found += advice.bus_warnings(receiver, self.sample_rate_hz)
        if self._is_one_kind() and self.is_named and receiver.device in self._tx_devices:
            found.append("--tx-device and --rx-device are the same, but one radio cannot serve both scripts")
        for recording in recordings:
            found += advice.length_warnings(radio, recording.name, recording.samples)
            found += self._coarse_adc(recording)
        return found

    def save(self, folder: Path, recording: ExportedRecording) -> None:
        for job, commands in (("play", recording.play), ("capture", recording.capture)):
            radio = self.transmitters[recording.name] if job == "play" else self.receiver
            bus = advice.bus_warnings(radio, self.sample_rate_hz, recording.channels if job == "play" else 1)
            heading = Commands(
                lines=("set -e",), notes=("swipt-phy commands, format 1", LAWFUL, *self.notes(), *bus)
            )
            script = f"#!/bin/sh\n{heading.script()}{commands.script()}"
            (folder / f"{recording.name}-{job}.sh").write_bytes(os.fsencode(script))

    @property
    def _radio(self) -> Radio:
        """The transmitters differ only in their devices."""
        return next(iter(self.transmitters.values()))

    @property
    def _tx_devices(self) -> set[str]:
        return {sender.device for sender in self.transmitters.values()}

    def _is_one_kind(self) -> bool:
        """Say whether both ends may mean one radio, which its tool keeps to itself."""
        radio = self._radio
        is_alike = radio.name == self.receiver.name or radio.device == self.receiver.device
        return is_alike and radio.tool == self.receiver.tool not in ("iio", "none")

    def _coarse_adc(self, recording: ExportedRecording) -> list[str]:
        """The MCS allows for an ADC like the transmitter's DAC, which another kind of radio may not have."""
        bits, dac_bits = self.receiver.adc_bits, self.transmitters[recording.name].dac_bits
        if bits is None or (dac_bits is not None and bits >= dac_bits) or self._is_one_kind():
            return []
        ceiling_db = 6.02 * bits + 1.76 - recording.backoff_db
        needed_db = max((part.required_snr_db or 0 for part in recording.subchannels), default=0)
        if needed_db < ceiling_db - 3:  # with less to spare, no gain setting leaves room for other noise
            return []
        return [
            f"{recording.name}: a stream needs {needed_db:.0f} dB of SNR, and the {bits}-bit ADC of "
            f"{self.receiver.name} gives about {ceiling_db:.0f} dB at best; lower rate.max_qam"
        ]
