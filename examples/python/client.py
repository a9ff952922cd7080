"""Starts a task, watches it, resumes the watch from a cursor, and reads the details of a refusal.

    pip install -r requirements.txt
    mkdir -p gen
    python3 -m grpc_tools.protoc -I ../../proto --python_out=gen --grpc_python_out=gen ../../proto/taskwarden/v1/*.proto
    PYTHONPATH=gen python3 client.py [ADDRESS]

TASKWARDEN_TOKEN holds the token, where the server needs one.
"""

import os
import sys
import time
import uuid

import grpc
from google.protobuf.json_format import MessageToDict
from google.rpc import error_details_pb2
from grpc_status import rpc_status
from taskwarden.v1 import run_pb2, task_service_pb2, task_service_pb2_grpc

TOKEN = os.environ.get("TASKWARDEN_TOKEN")
METADATA = [("authorization", f"Bearer {TOKEN}")] if TOKEN else []


def start(client, fields):
    # Sending this request again, with the same id, would return the same run.
    request = task_service_pb2.StartTaskRequest(task="countdown", input=fields, request_id=str(uuid.uuid4()))
    return client.StartTask(request, metadata=METADATA, timeout=30).run


def watch(client, run_id, cursor=""):
    """Yields a run's updates after the cursor, until the run ends. It outlasts a restart of the server."""
    while True:
        request = task_service_pb2.WatchStatusRequest(run_id=run_id, cursor=cursor)
        stream = client.WatchStatus(request, metadata=METADATA)
        try:
            for update in stream:
                cursor = update.cursor
                yield update
            return
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE:
                raise
            time.sleep(1)
        finally:
            stream.cancel()


def show(update):
    if update.HasField("log"):
        print("log", update.log.message)
    elif update.HasField("run"):
        print("state", run_pb2.RunState.Name(update.run.state), f"{update.run.progress.done:g}")


def explain(error):
    print("refused", error.code().name)
    status = rpc_status.from_call(error)
    for detail in status.details if status else []:
        info, bad_request = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
        if detail.Unpack(info):
            print("reason", info.reason)
        elif detail.Unpack(bad_request):
            for violation in bad_request.field_violations:
                print("field", violation.field, violation.description)


def demonstrate(client):
    run = start(client, {"seconds": 2})
    print("started", run.id)

    # Hang up after the first log line. The second watch goes on from there, with no gap and no repeat.
    for update in watch(client, run.id):
        show(update)
        if update.HasField("log"):
            break
    print("resuming")
    for update in watch(client, run.id, update.cursor):
        show(update)

    # A task that fails is a failed run, not an RPC error.
    run = update.run
    if run.state != run_pb2.RUN_STATE_SUCCEEDED:
        sys.exit(f"The run ended as {run_pb2.RunState.Name(run.state)}: {run.error.message}")
    print("result", MessageToDict(run.result))

    try:
        start(client, {"seconds": "soon"})
    except grpc.RpcError as error:
        explain(error)


if __name__ == "__main__":
    with grpc.insecure_channel(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051") as channel:
        demonstrate(task_service_pb2_grpc.TaskServiceStub(channel))
