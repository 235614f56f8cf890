// Package draft writes a vocabulary, a policy and a mapping for a database, or adds what is new to earlier ones.
package draft

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/pgepal/pgepal/internal/draft/fides"
	"github.com/pgepal/pgepal/internal/draft/survey"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Options say what to draft from, and where.
type Options struct {
	Mapping  string // its path; the other files go beside it
	Upstream string // if empty, that of the mapping which is there
	Sample   bool

	Taxonomies, Datasets []string
	// PasswordDir is where a password in Upstream is kept. Without one, it is kept nowhere.
	PasswordDir string
	// Progress is told of each step. Its total is 0 where that is not known.
	Progress func(step string, done, total int)
}

// Report says what a run did.
type Report struct {
	Database, Login string
	Again           bool     // there was a mapping
	Written         []string // the files that were made or changed
	Added           []Proposal
	AddedTables     []string
	AddedTerms      []string // to a vocabulary that was there
	Vanished        []Vanished
	ByHand          []ByHand
	Opaque          []string // the functions for which a suggestion was added
	Unreadable      []string // the tables that the login may not read in full
	Notes           []string
}

// Vanished is a table, or a column of one, that the mapping lists and the database lacks.
type Vanished struct {
	Table  string `json:"table"`
	Column string `json:"column"`
	Line   int    `json:"line"`
}

// ByHand is YAML that could not be added under a path of keys.
type ByHand struct {
	Path []string `json:"path"`
	Why  string   `json:"why"`
	Text string   `json:"text"`
}

// ErrNoUpstream means that neither the options nor an earlier draft name a database.
var ErrNoUpstream = errors.New("--upstream is needed, such as --upstream postgres://postgres@127.0.0.1:5432/shop")

type drafting struct {
	Options
	*folder
	upstream  *upstream
	scheme    *scheme
	db        *survey.Database
	listed    map[mapping.Name]*listed
	tables    []*table
	functions []opaque
	report    Report

	writePassword func() error // nil if there is none to keep
}

// Run changes no file unless it succeeds, and nothing in the database.
func Run(ctx context.Context, o Options) (*Report, error) {
	d := &drafting{Options: o}
	collections, err := d.readFiles()
	if err != nil {
		return nil, err
	}
	if err := d.scan(ctx); err != nil {
		return nil, err
	}
	d.Progress("Proposing categories", 0, 0)
	d.tables = draftTables(d.db, d.scheme)
	d.report.Notes = append(d.report.Notes, applyDataset(d.tables, collections)...)
	if err := d.compose(); err != nil {
		return nil, err
	}
	files := []*file{d.vocabulary, d.policy, d.mapping}
	for _, f := range files {
		if f.changed() {
			d.report.Written = append(d.report.Written, f.path)
		}
	}
	if err := writeAll(files...); err != nil || d.writePassword == nil {
		return &d.report, err
	}
	if err := d.writePassword(); err != nil {
		d.note("That file could not be written after all (%v), so export PGPASSWORD before the next command.", err)
	}
	return &d.report, nil
}

// readFiles comes first, so that a mistake in one is not found only after a long scan.
func (d *drafting) readFiles() (collections []fides.Collection, err error) {
	if d.folder, err = openFolder(d.Mapping); err != nil {
		return nil, err
	}
	text := cmp.Or(d.Upstream, d.setting("upstream"))
	if text == "" {
		return nil, ErrNoUpstream
	}
	if d.upstream, err = parseUpstream(text); errors.Is(err, ErrUpstream) && d.Upstream == "" {
		return nil, fmt.Errorf("upstream in %s is not a usable connection string; correct it, or give --upstream", d.Mapping)
	} else if err != nil {
		return nil, err
	}
	taxonomy, err := fides.ReadTaxonomy(d.Taxonomies)
	if err != nil {
		return nil, err
	}
	d.scheme = newScheme(taxonomy, d.Datasets != nil, d.categories)
	return fides.ReadDatasets(d.Datasets, taxonomy)
}

// compose fills in what each file is to be.
func (d *drafting) compose() (err error) {
	news := d.keepNew()
	for _, t := range news {
		d.report.Added = append(d.report.Added, t.proposals()...)
	}
	if d.vocabulary.exists {
		d.vocabulary.after, err = d.extendVocabulary()
	} else {
		d.vocabulary.after, err = d.starterVocabulary()
	}
	if err == nil && !d.policy.exists {
		d.policy.after, err = d.starterPolicy()
	}
	if err != nil {
		return err
	}
	if d.report.Again = d.mapping.exists; d.report.Again {
		d.mapping.after, err = d.extendMapping(news)
		return err
	}
	for _, t := range news {
		d.report.AddedTables = append(d.report.AddedTables, t.Name.String())
	}
	d.writePassword = d.upstream.keepPassword(d.PasswordDir)
	d.report.Notes = append(d.report.Notes, d.upstream.notes()...)
	d.mapping.after, err = d.starterMapping()
	return err
}

func (d *drafting) note(format string, args ...any) {
	d.report.Notes = append(d.report.Notes, fmt.Sprintf(format, args...))
}
