"""One large file, sent to a bucket a part at a time. It appears, or replaces an earlier one, only when it is whole.

fsspec's own files cannot try a part again once it has failed, so each service's requests are made here.
"""

import base64
import hashlib
import logging
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

from shrinkcube.cube.bucket import BucketStore, content_md5
from shrinkcube.cube.services import TransientError
from shrinkcube.errors import RunError, UsageError

# A multiple of 256 KiB, as Google requires.
PART_BYTES = 16 * 2**20
# S3 takes 10,000 parts, so their size doubles after each of this many.
_PARTS_OF_A_SIZE = 2000
_DISCARD_SECONDS = 5.0


class Upload(ABC):
    def __init__(self, target: BucketStore) -> None:
        self.target = target
        self.bucket, _, self.key = target.url.partition("://")[2].partition("/")
        # The service's name for the upload, and for each part sent.
        self.id = ""
        self.parts: list[str] = []
        self._waiting = bytearray()

    @abstractmethod
    def begin(self) -> None:
        """Make a request that needs the right to write the file, and does not change it."""

    @abstractmethod
    def _send(self, data: bytes, last: bool) -> None:
        """Send the next part, and with the last one make the file appear."""

    @abstractmethod
    def discard(self) -> None:
        """Delete the parts of an upload that was not finished."""

    def _request(self, send: Callable[[Any], Any], patience: float | None = None) -> Any:
        return self.target.request("upload" if self.id else "write", send, patience)

    def write(self, data: bytes) -> None:
        self._waiting += data
        while len(self._waiting) > (size := PART_BYTES << len(self.parts) // _PARTS_OF_A_SIZE):
            self._send(bytes(memoryview(self._waiting)[:size]), last=False)
            del self._waiting[:size]

    def finish(self) -> None:
        self._send(bytes(self._waiting), last=True)


class _S3Upload(Upload):
    def _call(self, method: str, patience: float | None = None, **options: Any) -> Any:
        return self._request(lambda files: files.call_s3(method, Bucket=self.bucket, **options), patience)

    def begin(self) -> None:
        self._mark = {"upload": uuid.uuid4().hex}
        self.id = self._call("create_multipart_upload", Key=self.key, Metadata=self._mark)["UploadId"]
        # Those of a killed command, or of a try whose reply was lost, would be billed for ever.
        self._abort_others()

    def _abort_others(self) -> None:
        # Not every writer has the right to list uploads.
        with suppress(RunError, UsageError):
            listing = self._call("list_multipart_uploads", _DISCARD_SECONDS, Prefix=self.key)
            for upload in listing.get("Uploads", ()):
                if upload["Key"] == self.key and upload["UploadId"] != self.id:
                    self._abort(upload["UploadId"])

    def _abort(self, upload: str) -> None:
        with suppress(FileNotFoundError):
            self._call("abort_multipart_upload", _DISCARD_SECONDS, Key=self.key, UploadId=upload)

    def _send(self, data: bytes, last: bool) -> None:
        upload = {"Key": self.key, "UploadId": self.id}
        part = {"PartNumber": len(self.parts) + 1, "Body": data, "ContentMD5": content_md5(data)}
        self.parts.append(self._call("upload_part", None, **upload, **part)["ETag"])
        if last:
            parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(self.parts, start=1)]
            try:
                self._call("complete_multipart_upload", None, **upload, MultipartUpload={"Parts": parts})
            except FileNotFoundError:
                # A try whose reply was lost may have ended the upload.
                if self._call("head_object", Key=self.key)["Metadata"] != self._mark:
                    raise

    def discard(self) -> None:
        try:
            if self.id:
                self._abort(self.id)
            else:
                self._abort_others()
        except (RunError, UsageError):
            logging.getLogger(__name__).warning(
                "The parts already sent to %s could not be deleted. The same command deletes them.",
                self.target,
            )


class _GoogleUpload(Upload):
    def begin(self) -> None:
        self._sent, self._md5 = 0, hashlib.md5(usedforsecurity=False)
        path = f"upload/storage/v1/b/{self.bucket}/o?name={quote(self.key, safe='')}"
        headers, _ = self._request(
            lambda files: files.call("POST", f"{files._location}/{path}", uploadType="resumable", json={})
        )
        self.id = headers["Location"]

    def _send(self, data: bytes, last: bool) -> None:
        start, end = self._sent, self._sent + len(data)
        total = end if last else "*"
        self._md5.update(data)
        checksum = {"X-Goog-Hash": f"md5={base64.b64encode(self._md5.digest()).decode()}"} if last else {}
        tried = False

        def put(files: Any, span: str, body: bytes) -> int:
            """The number of bytes that the service then holds."""
            headers = {"Content-Range": f"bytes {span}/{total}", "Content-Type": "application/octet-stream"}
            reply, text = files.call("PUT", self.id, headers=headers | checksum, data=body)
            if "Range" in reply:
                return int(reply["Range"].rpartition("-")[2]) + 1
            # Only a finished file is described.
            return end if b"md5Hash" in text or b"crc32c" in text else 0

        def send(files: Any) -> None:
            nonlocal tried
            # An earlier try may have delivered any share of the part.
            held = put(files, "*", b"") if tried else start
            tried = True
            if held < start:
                raise FileNotFoundError
            if held < end and put(files, f"{held}-{end - 1}", data[held - start :]) < end:
                raise TransientError("it kept only some of a part")

        self._request(send)
        self._sent = end
        self.parts.append(str(end))

    def discard(self) -> None:
        # If this fails, Google drops the parts after a week.
        if self.id:
            with suppress(FileNotFoundError, RunError, UsageError):
                self._request(lambda files: files.call("DELETE", self.id), _DISCARD_SECONDS)


class _AzureUpload(Upload):
    def _call(self, method: str, *arguments: Any, **options: Any) -> None:
        self._request(lambda files: files.call_blob(self.bucket, self.key, method, *arguments, **options))

    def begin(self) -> None:
        name = uuid.uuid4().hex
        # Azure has no request that begins an upload. The first part takes this block's place.
        self._call("stage_block", f"{name}{0:05}", b"0")
        self.id = name

    def _send(self, data: bytes, last: bool) -> None:
        self.parts.append(f"{self.id}{len(self.parts):05}")
        self._call("stage_block", self.parts[-1], data, validate_content=True)
        if last:
            self._call("commit_block_list", self.parts)

    def discard(self) -> None:
        """Azure has no request for it. It drops the blocks when the file is next written, or after a week."""


_UPLOADS: dict[str, Callable[[BucketStore], Upload]] = {
    "s3": _S3Upload,
    "gs": _GoogleUpload,
    "az": _AzureUpload,
}


@contextmanager
def uploading(target: BucketStore) -> Iterator[Upload]:
    """A file to write, which becomes the file at `target` when the block ends. An unwritable one is refused first."""
    upload = _UPLOADS[target.scheme](target)
    try:
        upload.begin()
        yield upload
        upload.finish()
    except BaseException as error:
        upload.discard()
        if isinstance(error, FileNotFoundError) and error.args == (target.url,):
            raise RunError(
                f"the upload to {target} was cancelled, perhaps by another command that writes that file"
            ) from None
        raise
