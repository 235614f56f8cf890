package draft

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/draft/survey"
)

// scan does all the reading of the database, on one connection.
func (d *drafting) scan(ctx context.Context) error {
	d.Progress("Reading the catalog", 0, 0)
	reader, err := catalog.NewReader(d.upstream.connect)
	if err != nil {
		return ErrUpstream
	}
	defer reader.Close()
	snapshot, err := reader.Read(ctx)
	if err != nil {
		return fmt.Errorf("%w\ncheck that the database is up, and the host, port, user and password in upstream", err)
	}
	query := reader.Query(ctx)
	if d.db, err = survey.Read(snapshot, query); err != nil {
		return err
	}
	d.report.Database, d.report.Login = snapshot.Database, d.db.Login
	if err := d.readListed(); err != nil {
		return err
	}
	d.compareUpstreams()
	if d.functions, err = opaqueFunctions(d.db, query); err != nil {
		return err
	}
	d.functions = d.unmentioned(d.functions)
	for _, f := range d.functions {
		d.report.Opaque = append(d.report.Opaque, f.name.String())
	}
	return d.visitTables(query)
}

// compareUpstreams only warns: a copy of the database is a good place to sample.
func (d *drafting) compareUpstreams() {
	if own, err := parseUpstream(d.setting("upstream")); err == nil && d.Upstream != "" {
		if config, err := pgconn.ParseConfig(own.connect); err == nil && config.Database != "" && config.Database != d.report.Database {
			d.note("%s is for the database %q, and stays so, though %q was read.", d.Mapping, config.Database, d.report.Database)
		}
	}
}

func (d *drafting) visitTables(query catalog.Query) error {
	step := "Reading tables"
	if d.Sample {
		step = "Sampling tables"
	}
	for i, t := range d.db.Tables {
		d.Progress(step, i, len(d.db.Tables))
		if !t.Readable() {
			d.report.Unreadable = append(d.report.Unreadable, t.Name.String())
		}
		if !d.Sample {
			continue
		}
		err := t.TakeSample(query)
		if why, is := errors.AsType[survey.Skipped](err); is {
			d.note("%s was not sampled: %s.", t.Name, why)
		} else if err != nil {
			return fmt.Errorf("sampling %s: %w", t.Name, err)
		}
	}
	d.Progress(step, len(d.db.Tables), len(d.db.Tables))
	return nil
}
