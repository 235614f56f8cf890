package draft

import (
	"context"
	"errors"
	"fmt"
	"slices"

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
	if err := d.compareUpstreams(); err != nil {
		return err
	}
	if d.functions, err = opaqueFunctions(d.db, query); err != nil {
		return err
	}
	d.functions = d.unmentioned(d.functions)
	for _, f := range d.functions {
		d.report.Opaque = append(d.report.Opaque, f.name.String())
	}
	return d.visitTables(query)
}

// compareUpstreams accepts a copy of the mapping's database, which is a good place to sample, and refuses a stranger.
func (d *drafting) compareUpstreams() error {
	own := d.mappedDatabase()
	if own == "" || own == d.report.Database || d.Upstream == "" {
		return nil
	}
	gone := slices.DeleteFunc(slices.Clone(d.report.Vanished), func(v Vanished) bool { return v.Column != "" })
	if 2*len(gone) > len(d.listed) {
		return fmt.Errorf("%s is for the database %q, and %q lacks most of its tables; one mapping serves one database, so give this one another --dir",
			d.Mapping, own, d.report.Database)
	}
	d.note("%s is for the database %q, and stays so, though %q was read.", d.Mapping, own, d.report.Database)
	return nil
}

// mappedDatabase is empty if the mapping that is there names none that can be read.
func (d *drafting) mappedDatabase() string {
	if own, err := parseUpstream(d.setting("upstream")); err == nil {
		if config, err := pgconn.ParseConfig(own.connect); err == nil {
			return config.Database
		}
	}
	return ""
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
