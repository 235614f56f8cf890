package preferences

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/ppl"
	"github.com/pgepal/pgepal/internal/problem"
)

const (
	importBatch = 5000
	// manySubjects is more than a filter should read through while it waits for the server's own ANALYZE.
	manySubjects = 100
	// remembered bounds the sets of terms that are kept in memory, since each subject may have their own.
	remembered = 10_000
)

// Import is a file with one JSON object a line: "subject", either "terms" or "file", and perhaps "kind" and "agreed".
type Import struct {
	Name  string // for messages
	Lines io.Reader
	Kind  string // of the lines that name none
	// ReadFile reads the document that a line names.
	ReadFile func(name string) (*ppl.Document, error)
}

// importer stores an import a batch at a time.
type importer struct {
	*change
	Import
	meanings map[string]*meaning // by the text that gave them
	batches  map[string][]importLine
	started  time.Time
}

type importLine struct {
	agreement
	number int
	id     string
}

// Import stores the terms of many subjects, all of them or none. A mistake in a line is a problem.List.
// A line is passed over if its subject has decided later than it says or, if it has no date, has withdrawn.
func (s *Store) Import(ctx context.Context, in Import, o Options) (Outcome, error) {
	return s.change(ctx, EventImport, o, func(c *change) error {
		im := &importer{change: c, Import: in, meanings: map[string]*meaning{}, batches: map[string][]importLine{}, started: time.Now()}
		if err := im.readAll(ctx); err != nil {
			return err
		}
		for name := range im.batches {
			if err := im.flush(ctx, c.kinds[name]); err != nil {
				return err
			}
		}
		if c.Subjects+c.Outdated == 0 {
			return im.at(0, refuse(`there is no subject in it; write a line such as {"subject": "7", "terms": {"purposes": []}}`))
		}
		if !o.DryRun && c.Subjects > manySubjects {
			if _, err := c.tx.Exec(ctx, "SELECT pgepal.analyze_subjects()"); err != nil {
				return err
			}
		}
		return c.announce(ctx, duties.Scope{}, map[string]any{"subjects": c.Subjects})
	})
}

// at gives a refusal its place in the file.
func (im *importer) at(line int, err error) error {
	if !errors.As(asRefusal(err), new(*RefusedError)) {
		return err
	}
	var list problem.List
	list.Add(im.Name, line, "%v", err)
	return list
}

func (im *importer) readAll(ctx context.Context) error {
	lines := bufio.NewScanner(transform.NewReader(im.Lines, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, ppl.LargestDocument)
	number := 1
	for ; lines.Scan(); number++ {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		if err := im.add(ctx, number, lines.Bytes()); err != nil {
			return im.at(number, err)
		}
	}
	if err := lines.Err(); err != nil {
		return im.at(number, refuse("cannot read this line: %v", err))
	}
	return nil
}

func (im *importer) add(ctx context.Context, number int, text []byte) error {
	fields, err := parseLine(text)
	if err != nil {
		return err
	}
	if fields.agreed != nil && fields.agreed.After(im.started.Add(24*time.Hour)) {
		return refuse(`"agreed" is in the future`)
	}
	name := cmp.Or(fields.Kind, im.Kind, UsualKind(im.m))
	if im.kinds[name] == nil {
		k, err := im.readKind(ctx, im.tx, name)
		if err == nil {
			err = im.enter(ctx, k)
		}
		if err != nil {
			return err
		}
	}
	m, err := im.meaningOf(fields)
	if err != nil {
		return err
	}
	line := importLine{agreement: agreement{agreed: fields.agreed}, number: number, id: fields.id}
	if line.terms, err = im.terms(ctx, im.kinds[name], m); err != nil {
		return err
	}
	if im.batches[name] = append(im.batches[name], line); len(im.batches[name]) < importBatch {
		return nil
	}
	return im.flush(ctx, im.kinds[name])
}

func (im *importer) meaningOf(fields lineFields) (*meaning, error) {
	key := fields.File + "\x00" + string(fields.Terms)
	if m := im.meanings[key]; m != nil {
		return m, nil
	}
	var terms ppl.Terms
	var err error
	if fields.File == "" {
		err = json.Unmarshal(fields.Terms, &terms)
	} else if doc, unread := im.ReadFile(fields.File); unread != nil {
		err = unread
	} else {
		terms, err = im.TermsIn(doc)
	}
	if err != nil {
		return nil, refuse("%s", strings.ReplaceAll(err.Error(), "terms:1: ", "")) // their place is the line's
	}
	if len(im.meanings) >= remembered {
		clear(im.meanings)
		clear(im.saved)
	}
	im.meanings[key], err = im.interpret(terms)
	return im.meanings[key], err
}

func (im *importer) flush(ctx context.Context, k *kind) error {
	lines := im.batches[k.name]
	im.batches[k.name] = lines[:0]
	ids := make([]string, len(lines))
	for i, line := range lines {
		ids[i] = line.id
	}
	spelt, err := k.spellAll(ctx, im.tx, ids)
	if err != nil {
		return err
	}
	for i, line := range lines {
		if lines[i].spellings = spelt[i]; spelt[i] == nil {
			return im.at(line.number, k.noSuchID())
		}
		ids[i] = spelt[i][0]
	}
	latest, err := im.latest(ctx, k, ids)
	if err != nil {
		return err
	}
	var current []agreement
	for i, line := range lines {
		switch last := latest[ids[i]]; {
		case last.change == im.id:
			return im.at(line.number, refuse("an earlier line has this subject too; keep the one that is in force"))
		case line.agreed == nil && last.event == EventWithdraw, line.agreed != nil && last.agreed.After(*line.agreed):
			im.Outdated++
		default:
			current, latest[ids[i]] = append(current, line.agreement), decision{change: im.id}
		}
	}
	return im.put(ctx, k, current)
}

// decision is the last entry of a subject's history.
type decision struct {
	change int64
	event  string
	agreed time.Time
}

// latest locks the subjects first, so that a withdrawal comes wholly before the import or after it.
func (im *importer) latest(ctx context.Context, k *kind, ids []string) (map[string]decision, error) {
	if _, err := im.tx.Exec(ctx, `SELECT count(*) FROM unnest($2::text[]) g (id), LATERAL (
		SELECT FROM pgepal.subjects WHERE kind = $1 AND spelling = g.id FOR UPDATE) s`, k.name, ids); err != nil {
		return nil, err
	}
	rows, _ := im.tx.Query(ctx, `SELECT g.id, a.* FROM unnest($2::text[]) g (id), LATERAL (
		SELECT change, event, agreed FROM pgepal.agreements a WHERE kind = $1 AND subject = g.id ORDER BY a.id DESC LIMIT 1) a`, k.name, ids)
	all, id, d := map[string]decision{}, "", decision{}
	if _, err := pgx.ForEachRow(rows, []any{&id, &d.change, &d.event, &d.agreed}, func() error { all[id] = d; return nil }); err != nil {
		return nil, fmt.Errorf("reading the history: %w", err)
	}
	return all, nil
}
