"""The radios of a bench, and the scripts that play and capture an export with them."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import StrPath
from swipt_phy.radios import Commands, Radio, advice, capture_commands, load_radio, play_commands
from swipt_phy.sdr.export.recordings import Recording
from swipt_phy.sdr.results import ExportedRecording

LAWFUL = "Radiating must be lawful where you are; if in doubt, use a cable and an attenuator."
_FEWEST_CAPTURED_SLOTS = 40
_ADC_MARGIN_DB = 3  # with less to spare, no gain setting leaves room for other noise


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
        if len(devices) <= 1:
            devices = [devices[0] if devices else None] * len(names)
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
        loop = recording.loop
        stem = "rx" if recording.name == "tx" else f"rx-{recording.name}"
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
        radio = self._radio
        notes = []
        if self._may_be_one_radio():
            naming = "" if self.is_named else " On one computer, name them with --tx-device and --rx-device."
            notes.append(
                f"Two radios are needed, since one cannot run both the play and the capture script.{naming}"
            )
        if len(self._tx_devices) < len(self.transmitters) and radio.tool != "none":
            notes.append(
                "Recordings that play at once need a radio each; give --tx-device once for each of "
                f"{', '.join(self.transmitters)}."
            )
        return notes

    def warnings(self, recordings: Sequence[ExportedRecording]) -> Iterator[str]:
        radio = self._radio
        receiver = self.receiver
        bus_warnings = advice.bus_warnings(radio, self.sample_rate_hz, recordings[0].channels)
        yield from bus_warnings
        if not (bus_warnings and receiver.name == radio.name):
            yield from advice.bus_warnings(receiver, self.sample_rate_hz)
        if self._may_be_one_radio() and self.is_named and receiver.device in self._tx_devices:
            yield Notice(
                "--tx-device and --rx-device are the same, but one radio cannot serve both scripts",
                code="one-radio-for-both",
            )
        for recording in recordings:
            yield from advice.length_warnings(radio, recording.name, recording.samples)
            yield from self._adc_warnings(recording)

    def save(self, folder: Path, recording: ExportedRecording) -> None:
        """Write a recording's two shell scripts."""
        for job, commands, radio, n_channels in (
            ("play", recording.play, self.transmitters[recording.name], recording.channels),
            ("capture", recording.capture, self.receiver, 1),
        ):
            bus_warnings = advice.bus_warnings(radio, self.sample_rate_hz, n_channels)
            heading = Commands(
                lines=("set -e",),
                notes=("swipt-phy commands, format 1", LAWFUL, *self.notes(), *bus_warnings),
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

    def _may_be_one_radio(self) -> bool:
        """Say whether both ends may mean one radio, which its tool keeps to itself."""
        radio = self._radio
        is_alike = radio.name == self.receiver.name or radio.device == self.receiver.device
        return is_alike and radio.tool == self.receiver.tool and radio.tool not in ("iio", "none")

    def _adc_warnings(self, recording: ExportedRecording) -> Iterator[Notice]:
        """The MCS allows for an ADC like the transmitter's DAC, which another kind of radio may not have."""
        adc_bits = self.receiver.adc_bits
        dac_bits = self.transmitters[recording.name].dac_bits
        if adc_bits is None or (dac_bits is not None and adc_bits >= dac_bits) or self._may_be_one_radio():
            return
        # An ideal quantiser's SNR for a full-scale tone, less the back-off.
        ceiling_db = 6.02 * adc_bits + 1.76 - recording.backoff_db
        needed_db = max((row.required_snr_db or 0 for row in recording.subchannels), default=0)
        if needed_db >= ceiling_db - _ADC_MARGIN_DB:
            yield Notice(
                f"{recording.name}: a stream needs {needed_db:.0f} dB of SNR, and the {adc_bits}-bit ADC of "
                f"{self.receiver.name} gives about {ceiling_db:.0f} dB at best; lower rate.max_qam",
                code="mcs-above-adc-ceiling",
            )
