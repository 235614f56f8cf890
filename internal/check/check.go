// Package check holds a mapping and its policy against each other and against the live schema. It changes nothing
// in the database, and runs none of the mapping's SQL.
package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/plaintext"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The severities.
const (
	Error   = "error"
	Warning = "warning"
)

// Finding is one thing that is wrong, or may be. Line is 0 where it concerns the whole file.
type Finding struct {
	File     string `json:"file"`
	Line     int    `json:"line"`
	Severity string `json:"severity"`
	// Code names the kind of finding, and does not change between versions.
	Code    string `json:"code"`
	Message string `json:"message"`
	// Fix is SQL that cures it, where there is any.
	Fix string `json:"fix,omitempty"`
}

// checker is one run.
type checker struct {
	*mapping.Draft
	*database // nil if it cannot be reached
	findings  []Finding
	prospects map[prospectKey]*prospect
	// suggested counts the names compared so far.
	suggested int
}

// Run returns all that it finds in a mapping, its policy and its database, in the order of files and lines.
// Whatever does not depend on a part that is broken is still checked.
func Run(ctx context.Context, path string) []Finding {
	draft, err := mapping.Inspect(path)
	c := &checker{Draft: draft, prospects: map[prospectKey]*prospect{}}
	c.mistakes(path, err)
	if draft == nil {
		return c.findings
	}
	// With a misspelt term, rules and logins would seem idle that are not.
	if err == nil {
		c.remarks()
		c.rules()
		c.idleLogins()
	}
	if c.Upstream != "" {
		if err := c.schema(ctx); err != nil {
			line, _ := c.Line("upstream")
			c.fail(line, "database", "the schema was not checked to the end: %s; %s", plaintext.OneLine(err.Error()), cureForConnection(err))
		}
	}
	c.obligations(ctx)
	slices.SortStableFunc(c.findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Severity, b.Severity), cmp.Compare(a.Code, b.Code), cmp.Compare(a.Message, b.Message))
	})
	return oneInstall(slices.Compact(c.findings))
}

func (c *checker) schema(ctx context.Context) (err error) {
	if c.database, err = connect(ctx, c.Upstream); err != nil {
		return err
	}
	defer c.close()
	c.names()
	c.unmapped()
	steps := []func(context.Context) error{c.expressions, c.queries}
	if c.Policy != nil {
		c.opaqueFunctions()
		c.nullMasks()
		c.cascades()
		c.rowTriggers()
		steps = append(steps, c.triggers, c.privileges)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func cureForConnection(err error) string {
	const invalidPassword = "28P01"
	if refusal, is := errors.AsType[*pgconn.PgError](err); is && refusal.Code == invalidPassword {
		return "export the password as PGPASSWORD, or put it in ~/.pgpass, or write ${NAME} for it in upstream and export NAME"
	}
	return "see that the database of upstream is up, and its user may connect"
}

var unknownTerm = regexp.MustCompile(`^unknown (user category|data category|purpose|action|project|container|obligation|\S+ attribute|\S+ parameter) `)

// mistakes adds those that keep the files from being loaded.
func (c *checker) mistakes(path string, err error) {
	problems, listed := errors.AsType[problem.List](err)
	if err != nil && !listed {
		problems.Add(path, 0, "%v", err)
	}
	for _, p := range problems {
		code := "invalid-file"
		if unknownTerm.MatchString(p.Message) {
			code = "unknown-term"
		}
		c.findings = append(c.findings, Finding{File: p.File, Line: p.Line, Severity: Error, Code: code, Message: p.Message})
	}
}

// remarks adds what `serve` would log about the files.
func (c *checker) remarks() {
	for _, text := range c.Warnings(time.Now()) {
		f := Finding{File: c.File, Severity: Warning, Code: "remark", Message: text}
		for _, file := range []string{c.File, c.Policy.File(), c.Policy.Vocabulary().File()} {
			if rest, is := strings.CutPrefix(text, file+":"); is {
				line, message, _ := strings.Cut(rest, " ")
				f.File, f.Message = file, message
				f.Line, _ = strconv.Atoi(strings.TrimSuffix(line, ":")) // 0 if it has none
			}
		}
		c.findings = append(c.findings, f)
	}
}

func (c *checker) add(file string, line int, severity, code, format string, args ...any) {
	c.findings = append(c.findings, Finding{File: file, Line: line, Severity: severity, Code: code, Message: fmt.Sprintf(format, args...)})
}

func (c *checker) fail(line int, code, format string, args ...any) {
	c.add(c.File, line, Error, code, format, args...)
}

func (c *checker) warn(line int, code, format string, args ...any) {
	c.add(c.File, line, Warning, code, format, args...)
}

// mostComparisons bounds the search for nearest names, which a mapping for another database would make quadratic.
const mostComparisons = 1_000_000

func (c *checker) suggest(name string, candidates []string) string {
	if c.suggested += len(candidates); c.suggested > mostComparisons {
		return ""
	}
	return problem.Suggest(name, candidates)
}

func sortedNames[T any](entries map[mapping.Name]T) []mapping.Name {
	return slices.SortedFunc(maps.Keys(entries), func(a, b mapping.Name) int {
		return cmp.Or(cmp.Compare(a.Schema, b.Schema), cmp.Compare(a.Name, b.Name))
	})
}

// some lists the first few of many names.
func some(names []string) string {
	const most = 5
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// quoted writes an identifier as the mapping and SQL would.
func quoted(name string) string { return mapping.Name{Name: name}.String() }
