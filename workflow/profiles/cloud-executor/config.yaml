# Snakemake's flags for an executor whose jobs share no folder, such as Kubernetes or a Batch service.
# It needs snakemake-storage-plugin-s3 and the executor's plug-in. docs/tested.md says what was tested.
#   snakemake --profile workflow/profiles/cloud-executor --executor kubernetes --container-image IMAGE \
#       --default-storage-prefix s3://BUCKET/files --config store=s3://BUCKET/study workers=8
shared-fs-usage: none
default-storage-provider: s3
jobs: 20
# A job that is pre-empted or out of memory starts again with twice the memory, and keeps its finished chunks.
retries: 2
