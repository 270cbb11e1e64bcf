"""Find the parts of an MP3, Ogg or FLAC file that are decoded one by one, and its true end."""

import functools
import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from anc_stream.files.audio.recording import Part

_SEARCHED = 1 << 16
_FLAC_PADDING = bytes(16)  # no frame ends so
_FLAC_START = b"fLaC\0\0\0\x22"  # with the head of its first block, which others follow
_OGG_MARK = b"OggS\0"
_PAGE_HEAD = struct.Struct("<4sxB8xII4xB")
_FIRST_PAGE, _LAST_PAGE = 2, 4
_KILOBITS = {  # by whether it is MPEG-1, and by layer
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_RATES = (44_100, 48_000, 32_000)
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}
_IN_A_ROW = 3  # frames that must follow each other, to be told from chance in other data


def _read_at(file: IO[bytes], position: int, count: int) -> bytes:
    file.seek(max(position, 0))
    return file.read(count)


def _find_bytes(file: IO[bytes], wanted: bytes, position: int) -> int | None:
    if _read_at(file, position, len(wanted)) == wanted:
        return position
    while len(data := _read_at(file, position, _SEARCHED)) >= len(wanted):
        if (found := data.find(wanted)) >= 0:
            return position + found
        position += len(data) - len(wanted) + 1
    return None


def _tag_size(file: IO[bytes], position: int) -> int:
    """Return the size of the ID3 or APE tag that starts there, or 0."""
    head = _read_at(file, position, 32).ljust(32, b"\0")
    if head.startswith(b"ID3") and head[3] < 5 and max(head[6:10]) < 128:
        body = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
        return body + (20 if head[5] & 0x10 else 10)
    if head.startswith(b"APETAGEX"):
        size, _, flags = struct.unpack_from("<III", head, 12)
        return 32 + (int(size) if flags & 1 << 29 else 0)
    return 128 if head.startswith(b"TAG") else 0


def _end_before_tags(file: IO[bytes]) -> int:
    """Return where the audio ends, before any ID3v1 or APE tags."""
    end = file.seek(0, io.SEEK_END)
    if end > 128 and _read_at(file, end - 128, 3) == b"TAG":
        end -= 128
    if end > 32 and (footer := _read_at(file, end - 32, 32)).startswith(b"APETAGEX"):
        size, _, flags = struct.unpack_from("<III", footer, 12)
        end -= size + (32 if flags & 1 << 31 else 0)
    return max(end, 0)


def flac_parts(file: IO[bytes]) -> Iterator[Part]:
    size, end = file.seek(0, io.SEEK_END), _end_before_tags(file)
    first = _tag_size(file, 0)
    states_length = int.from_bytes(_read_at(file, first + 21, 5)) & (1 << 36) - 1
    end = end if states_length else _end_before_padding(file, end)
    yield Part() if states_length or end == size else Part([(first, end)])
    start = _find_bytes(file, _FLAC_START, first + 1)
    while start is not None:
        following = _find_bytes(file, _FLAC_START, start + 1)
        yield Part([(start, following or end)])
        start = following


def _end_before_padding(file: IO[bytes], end: int) -> int:
    if _read_at(file, end - len(_FLAC_PADDING), len(_FLAC_PADDING)) != _FLAC_PADDING:
        return end
    while end > 0:
        start = max(end - (1 << 16), 0)
        if kept := _read_at(file, start, end - start).rstrip(b"\0"):
            return start + len(kept)
        end = start
    return 0


def ogg_parts(file: IO[bytes]) -> Iterator[Part]:
    size = file.seek(0, io.SEEK_END)
    part, position = Part(), 0
    expected: dict[int, int] = {}  # the next page of each stream that has not ended
    is_opening = True
    while (start := _find_bytes(file, _OGG_MARK, position)) is not None:
        head = _read_at(file, start, _PAGE_HEAD.size + 255).ljust(_PAGE_HEAD.size + 255, b"\0")
        _, flags, serial, number, segments = _PAGE_HEAD.unpack_from(head)
        position = start + _PAGE_HEAD.size + segments + sum(head[_PAGE_HEAD.size :][:segments])
        if position > size:
            break
        if flags & _FIRST_PAGE and not is_opening:
            part.has_holes = part.has_holes or bool(expected)
            yield part
            part, expected = Part(), {}
        is_opening = bool(flags & _FIRST_PAGE)
        if not is_opening and expected.get(serial) != number:
            part.has_holes = True
        expected[serial] = number + 1
        if flags & _LAST_PAGE:
            del expected[serial]
        part.extend(start, position)
    part.is_cut = bool(expected)
    if part.spans == [(0, size)]:
        part.spans = []
    yield part


@dataclass(frozen=True)
class _Frame:
    size: int
    samples: int
    form: tuple[int, int, bool]  # the rate, the layer, and whether it is mono
    side_bytes: int


@functools.lru_cache(maxsize=1024)
def _frame(head: bytes) -> _Frame | None:
    if len(head) < 4 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    version, layer = head[1] >> 3 & 3, 4 - (head[1] >> 1 & 3)
    bit_rate, rate_index, padding = head[2] >> 4, head[2] >> 2 & 3, head[2] >> 1 & 1
    if version == 1 or layer == 4 or bit_rate in (0, 15) or rate_index == 3:
        return None
    is_mpeg_1, is_mono = version == 3, head[3] >> 6 == 3
    rate = _RATES[rate_index] // _RATE_DIVISORS[version]
    samples = 384 if layer == 1 else 1152 if layer == 2 or is_mpeg_1 else 576
    slot = 4 if layer == 1 else 1
    slots = samples * 125 * _KILOBITS[is_mpeg_1, layer][bit_rate - 1] // rate // slot
    side_bytes = (17 if is_mono else 32) if is_mpeg_1 else (9 if is_mono else 17)
    return _Frame((slots + padding) * slot, samples, (rate, layer, is_mono), side_bytes)


def _starts_frames(file: IO[bytes], position: int, end: int) -> bool:
    forms = set()
    for count in range(_IN_A_ROW):
        if count and position == end:
            break
        if (frame := _frame(_read_at(file, position, 4))) is None:
            return False
        forms.add(frame.form)
        position += frame.size
    return len(forms) == 1


def _walk(file: IO[bytes]) -> Iterator[tuple[int, _Frame, bool]]:
    """Yield each frame's position, and whether bytes that are no tag lay before it."""
    position, end, is_after_junk = 0, _end_before_tags(file), False
    while position < end:
        frame = _frame(_read_at(file, position, 4))
        if frame and (not is_after_junk or _starts_frames(file, position, end)):
            yield position, frame, is_after_junk
            position, is_after_junk = position + frame.size, False
        elif not is_after_junk and (size := _tag_size(file, position)):
            position += size
        else:
            position, is_after_junk = _find_bytes(file, b"\xff", position + 1) or end, True


def _stated_count(file: IO[bytes], position: int, frame: _Frame) -> int | None:
    """Return how many frames a length header says follow it: 0 if unsaid, None if it is none."""
    head = _read_at(file, position + 4 + frame.side_bytes, 12)
    if frame.form[1] != 3 or len(head) < 12 or head[:4] not in (b"Xing", b"Info"):
        return None
    return int.from_bytes(head[8:]) if head[7] & 1 else 0


@dataclass
class _Run:
    """A `_Run` holds the MP3 frames that one decoder takes."""

    first: _Frame
    stated: int | None
    header_end: int
    part: Part
    count: int = 0
    first_size: int = 0  # of the first frame of audio

    def finish(self) -> Part:
        part = self.part
        if self.stated and self.count <= self.stated:
            part.is_cut = part.is_cut or (self.count < self.stated and not part.has_holes)
            return part
        # With no true header, the decoder guesses from the size and the first frame.
        if self.stated is not None:
            part.spans[0] = (self.header_end, part.spans[0][1])
        part.frames = self.count * self.first.samples
        part.slack = 2 * self.first.samples
        part.least_bytes = (self.count + 2) * (self.first_size + 1)
        return part


def mp3_parts(file: IO[bytes]) -> Iterator[Part]:
    size, run = file.seek(0, io.SEEK_END), None
    for position, frame, is_after_junk in _walk(file):
        stated = _stated_count(file, position, frame)
        if run is None or stated is not None or frame.form != run.first.form:
            if run and run.count:
                yield run.finish()
            run = _Run(frame, stated, position + frame.size, Part())
        elif is_after_junk:
            run.part.has_holes = True
        if position + frame.size > size:
            run.part.is_cut = True
            break
        run.part.extend(position, position + frame.size)
        if stated is None:
            run.count, run.first_size = run.count + 1, run.first_size or frame.size
    if run is None:
        yield Part(slack=1 << 62)  # in the free format, whose frames do not give their size
    elif run.count:
        yield run.finish()
