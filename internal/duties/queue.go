package duties

import (
	"context"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivertype"

	"github.com/pgepal/pgepal/internal/catalog"
)

// Webhooks have a queue of their own, so that a slow receiver delays no deletion.
const (
	rowQueue       = "rows"
	webhookQueue   = "webhooks"
	rowWorkers     = 1
	webhookWorkers = 3

	// A queue with due work gets one more job in each period, which any proxy may take. That shares a backlog out,
	// and it is as long as work waits when a proxy dies: nothing waits for the dead one's job to be rescued.
	jobPeriod = 2 * time.Second
	jobLength = 4 * time.Second
)

type sweepArgs struct {
	Queue string `json:"queue"`
}

func (sweepArgs) Kind() string { return "pgepal_sweep" }

// queue shares due work among the proxies. It joins River when there is work for the first time.
type queue struct {
	river.WorkerDefaults[sweepArgs]
	store  *Store
	client *river.Client[pgx.Tx]
}

func (q *queue) offerDueWork(ctx context.Context) error {
	rows, others, err := q.store.dueWork(ctx, nil)
	if err != nil {
		return err
	}
	for name, due := range map[string]bool{rowQueue: rows, webhookQueue: others} {
		if !due {
			continue
		}
		if err := q.join(ctx); err != nil {
			return err
		}
		// A failure is noted on its duty and retried from there, so a job is tried once.
		if _, err := q.client.Insert(ctx, sweepArgs{name}, &river.InsertOpts{Queue: name, MaxAttempts: 1, UniqueOpts: river.UniqueOpts{
			ByArgs: true, ByPeriod: jobPeriod,
			ByState: []rivertype.JobState{rivertype.JobStateAvailable, rivertype.JobStatePending, rivertype.JobStateRunning, rivertype.JobStateScheduled},
		}}); err != nil {
			return err
		}
	}
	return nil
}

func (q *queue) join(ctx context.Context) error {
	if q.client != nil {
		return nil
	}
	workers := river.NewWorkers()
	river.AddWorker(workers, q)
	client, err := river.NewClient(riverpgxv5.New(q.store.pool), &river.Config{
		Schema:  catalog.OwnSchema,
		Workers: workers,
		Queues:  map[string]river.QueueConfig{rowQueue: {MaxWorkers: rowWorkers}, webhookQueue: {MaxWorkers: webhookWorkers}},
		// Any client of the database may NOTIFY, and so could pause a queue that listened.
		PollOnly:                    true,
		FetchPollInterval:           250 * time.Millisecond,
		JobTimeout:                  -1,
		CompletedJobRetentionPeriod: time.Hour,
		ReindexerSchedule:           river.NeverSchedule(), // only the schema's owner may
		Logger:                      slog.New(quiet{q.store.log.Handler()}),
	})
	if err != nil {
		return err
	}
	if err := client.Start(ctx); err != nil {
		return err
	}
	q.client = client
	return nil
}

// close waits for the jobs, which the end of the runner's context has cancelled.
func (q *queue) close() {
	if q.client != nil {
		<-q.client.Stopped()
	}
}

// Work does batches for a while. The next job goes on from there.
func (q *queue) Work(ctx context.Context, job *river.Job[sweepArgs]) error {
	s, work := q.store, q.store.workOnRows
	if job.Args.Queue == webhookQueue {
		work = s.workOnOthers
	}
	for began := time.Now(); time.Since(began) < jobLength; {
		now, err := s.now(ctx)
		claimed := 0
		if err == nil {
			claimed, err = s.step(ctx, work, now)
		}
		if err != nil && ctx.Err() == nil {
			s.log.Warn("cannot work on due duties, and will try again", "queue", job.Args.Queue, "error", describe(err))
			return refusal(describe(err))
		}
		if err != nil || claimed == 0 {
			break
		}
	}
	return nil
}

// quiet makes River's messages debugging ones. A failure that matters is logged where it is met.
type quiet struct{ slog.Handler }

func (h quiet) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, slog.LevelDebug)
}
