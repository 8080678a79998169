"""adlfs' file system, made to need no right beyond one container's files, and to leave retries to its caller."""

from typing import Any

from adlfs import AzureBlobFileSystem
from azure.storage.blob.aio import BlobServiceClient
from fsspec.asyn import sync  # type: ignore[import-untyped]


class AzureFiles(AzureBlobFileSystem):
    service_client: BlobServiceClient

    def __init__(self, anonymous: bool, client_options: dict[str, Any], **options: Any) -> None:
        # A SAS token for one container may not read that container's properties.
        super().__init__(anon=anonymous, assume_container_exists=True, **options)
        # adlfs finds the account and the credentials, but passes no options to the client that it makes.
        found = self.service_client
        url, _, token = found.url.partition("?")
        credential = None if anonymous else found.credential or token or self.sas_token
        self.service_client = BlobServiceClient(url, credential, **client_options)
        self.anon = not credential

    def call_blob(self, container: str, name: str, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of Azure's own client of one blob."""
        blob = self.service_client.get_blob_client(container, name)
        return sync(self.loop, getattr(blob, method), *arguments, **options)

    async def _find(self, container: str, prefix: str, detail: bool) -> dict[str, dict[str, Any]]:
        """adlfs' own reads the container's properties if it finds nothing, and takes a refusal for no files."""
        blobs = self.service_client.get_container_client(container).list_blobs(prefix, include=["metadata"])
        return {item["name"]: item for item in await self._details([blob async for blob in blobs])}
