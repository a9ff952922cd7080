// Starts a task, watches it, resumes the watch from a cursor, and reads the details of a refusal.
//
//	npx buf generate
//	go run . [ADDRESS]
//
// TASKWARDEN_TOKEN holds the token, where the server needs one.
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	pb "taskwarden-example/gen/taskwarden/v1"
)

func main() {
	address := "127.0.0.1:50051"
	if len(os.Args) > 1 {
		address = os.Args[1]
	}
	if err := demonstrate(address); err != nil {
		log.Fatal(err)
	}
}

func demonstrate(address string) error {
	connection, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer connection.Close()
	client := pb.NewTaskServiceClient(connection)

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if token := os.Getenv("TASKWARDEN_TOKEN"); token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}

	run, err := start(ctx, client, map[string]any{"seconds": 2})
	if err != nil {
		return err
	}
	fmt.Println("started", run.GetId())

	// Hang up after the first log line. The second watch goes on from there, with no gap and no repeat.
	watcher := watcher{client: client, run: run}
	if err := watcher.follow(ctx, func(update *pb.WatchStatusResponse) bool { return update.GetLog() != nil }); err != nil {
		return err
	}
	fmt.Println("resuming")
	if err := watcher.follow(ctx, func(*pb.WatchStatusResponse) bool { return false }); err != nil {
		return err
	}
	// A task that fails is a failed run, not an RPC error.
	if watcher.run.GetState() != pb.RunState_RUN_STATE_SUCCEEDED {
		return fmt.Errorf("the run ended as %s: %s", watcher.run.GetState(), watcher.run.GetError().GetMessage())
	}
	fmt.Println("result", watcher.run.GetResult().AsInterface())

	_, err = start(ctx, client, map[string]any{"seconds": "soon"})
	explain(status.Convert(err))
	return nil
}

func start(ctx context.Context, client pb.TaskServiceClient, fields map[string]any) (*pb.Run, error) {
	input, err := structpb.NewStruct(fields)
	if err != nil {
		return nil, err
	}
	// Sending this request again, with the same id, would return the same run.
	response, err := client.StartTask(ctx, &pb.StartTaskRequest{Task: "countdown", Input: input, RequestId: rand.Text()})
	return response.GetRun(), err
}

// A watcher remembers how far it has followed a run.
type watcher struct {
	client pb.TaskServiceClient
	run    *pb.Run
	cursor string
}

// follow prints updates until the run ends or enough returns true. It outlasts a restart of the server.
func (w *watcher) follow(ctx context.Context, enough func(*pb.WatchStatusResponse) bool) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	for {
		err := w.stream(ctx, enough)
		if status.Code(err) != codes.Unavailable {
			return err
		}
		time.Sleep(time.Second)
	}
}

func (w *watcher) stream(ctx context.Context, enough func(*pb.WatchStatusResponse) bool) error {
	target := &pb.WatchStatusRequest_RunId{RunId: w.run.GetId()}
	stream, err := w.client.WatchStatus(ctx, &pb.WatchStatusRequest{Target: target, Cursor: w.cursor})
	if err != nil {
		return err
	}
	for {
		update, err := stream.Recv()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		w.cursor = update.GetCursor()
		if line := update.GetLog(); line != nil {
			fmt.Println("log", line.GetMessage())
		} else if run := update.GetRun(); run != nil {
			w.run = run
			fmt.Println("state", run.GetState(), run.GetProgress().GetDone())
		}
		if enough(update) {
			return nil
		}
	}
}

func explain(refusal *status.Status) {
	fmt.Println("refused", refusal.Code())
	for _, detail := range refusal.Details() {
		switch detail := detail.(type) {
		case *errdetails.ErrorInfo:
			fmt.Println("reason", detail.GetReason())
		case *errdetails.BadRequest:
			for _, violation := range detail.GetFieldViolations() {
				fmt.Println("field", violation.GetField(), violation.GetDescription())
			}
		}
	}
}
