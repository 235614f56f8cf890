package check

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// expression is a piece of the mapping's SQL.
type expression struct {
	sql, what string
	line      int
	over      *catalog.Relation // nil for a container's query
}

// expressions checks the SQL over each table's rows.
func (c *checker) expressions(ctx context.Context) error {
	for _, name := range sortedNames(c.Tables) {
		rel, entry := c.relation(name), c.Tables[name]
		if rel == nil {
			continue
		}
		for container, attributes := range entry.Containers {
			for id, sql := range attributes {
				line, _ := c.TableLine(name, "containers", container, id)
				if err := c.attribute(ctx, expression{sql, container + "." + id + " of " + name.String(), line, rel}, c.definition(container, id)); err != nil {
					return err
				}
			}
		}
		for _, column := range rel.Columns {
			if mapped := cmp.Or(entry.Columns[column.Name], entry.Others); mapped != nil && mapped.Mask != "" {
				line, _ := c.maskLine(name, column.Name)
				if err := c.mask(ctx, expression{mapped.Mask, "the mask of " + name.String() + "." + quoted(column.Name), line, rel}, column); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// maskLine also reports whether the column's entry has the key.
func (c *checker) maskLine(table mapping.Name, column string) (line int, given bool) {
	if c.Tables[table].Columns[column] == nil {
		column = "*"
	}
	return c.TableLine(table, "columns", column, "mask")
}

// definition returns nil for what the vocabulary lacks, which has been reported.
func (c *checker) definition(container, attribute string) *engine.Attribute {
	if c.Vocabulary == nil || c.Vocabulary.Container(container) == nil {
		return nil
	}
	return c.Vocabulary.Container(container).Attribute(attribute)
}

func (c *checker) attribute(ctx context.Context, e expression, definition *engine.Attribute) error {
	typ, err := c.compile(ctx, e, "(%s\n)")
	if typ != nil {
		c.settings(e, 0)
		c.attributeType(e, typ, definition)
	}
	return err
}

func (c *checker) mask(ctx context.Context, e expression, column *catalog.Column) error {
	typ, err := c.compile(ctx, e, "(%s\n)")
	want := c.base(c.catalog.Type(column.Type))
	if typ == nil || want == nil {
		return err
	}
	if !literal.MatchString(e.sql) && !c.assignable(typ, want) {
		c.fail(e.line, "wrong-type", "%s is of type %s, and the column of type %s; give it a value of the column's type", e.what, c.typeName(typ), c.typeName(want))
		return nil
	}
	// Only now does the server read a literal as the column's type.
	if typ, err = c.compile(ctx, e, "CAST((%s\n) AS "+strings.ReplaceAll(mapping.Name(want.Name).String(), "%", "%%")+")"); typ != nil {
		c.settings(e, want.OID)
	}
	return err
}

// compile returns the type of an expression put into a format, or nil if it has reported why there is none.
func (c *checker) compile(ctx context.Context, e expression, format string) (*catalog.Type, error) {
	if e.sql == "" {
		return nil, nil // the file's mistake
	}
	// WHERE takes no aggregate, window or set, and neither does a filter.
	sql := fmt.Sprintf("SELECT %s FROM %s WHERE %[1]s IS NULL", fmt.Sprintf(format, e.sql), nameOf(e.over))
	description, complaint, err := c.describe(ctx, searchPath(lineage.ExpressionPath(e.over)...), sql)
	if complaint != nil {
		c.complain(e, complaint)
	}
	if description == nil {
		return nil, err
	}
	text, _, refusal := lineage.Expression(c.env(e.over.Schema), e.over, e.over.Name.Name, e.sql)
	if refusal == nil {
		_, refusal = (&rewrite.Rewriter{Catalog: c.catalog, Path: catalog.Path{Schemas: lineage.ExpressionPath(e.over)}}).Expression(text)
	}
	switch {
	case refusal != nil && refusal.Locked:
		c.warn(e.line, "unchecked", "%s was not checked: %s", e.what, refusal.Message)
	case refusal != nil:
		c.fail(e.line, "invalid-sql", "%s cannot go into a statement: %s. %s", e.what, refusal.Message, refusal.Hint)
	case len(description.ParamOIDs) > 0:
		c.fail(e.line, "invalid-sql", "%s has a parameter, which only a container's query may", e.what)
	default:
		return c.base(c.catalog.Type(catalog.OID(description.Fields[0].DataTypeOID))), nil
	}
	return nil, nil
}

var missingName = regexp.MustCompile(`^(?:column|relation|function) "?(?:[^". ]+\.)?([^"( ]+)`)

func (c *checker) complain(e expression, complaint *pgconn.PgError) {
	advice, missing := "", ""
	if found := missingName.FindStringSubmatch(complaint.Message); found != nil {
		missing = found[1]
	}
	switch complaint.Code {
	case "55P03":
		c.warn(e.line, "unchecked", "%s was not checked: another connection holds a lock on a table that it reads; check again later", e.what)
		return
	case "42501":
		c.fail(e.line, "missing-privilege", "%s cannot be compiled by %s, the user of upstream: %s; grant it USAGE on the schema", e.what, c.user, complaint.Message)
		return
	case "22P02", "22007", "22008", "22003", "42846":
		c.fail(e.line, "wrong-type", "%s does not compile: %s", e.what, complaint.Message)
		return
	case "42703":
		advice = c.suggest(missing, c.columnsAround(e))
	case "42P01":
		advice = c.suggestName(mapping.Name{Schema: "public", Name: missing}, c.relationNames())
	}
	if missing == "" || advice == "" {
		if advice = ""; complaint.Hint != "" {
			advice = ". " + complaint.Hint
		}
	}
	c.fail(e.line, "invalid-sql", "%s does not compile: %s%s", e.what, complaint.Message, advice)
}

// columnsAround returns the columns of the row, and of the relations whose names are in the text.
func (c *checker) columnsAround(e expression) (names []string) {
	if e.over != nil {
		names = columnsOf(e.over)
	}
	for _, word := range (&sqltext.Lexer{Text: e.sql}).Mentions() {
		for _, rel := range c.catalog.Namesakes(word) {
			names = append(names, columnsOf(rel)...)
		}
	}
	return names
}

var cures = map[string]string{
	lineage.TimeZone:   "name the zone, as in now() AT TIME ZONE 'UTC'",
	lineage.DateStyle:  "write dates as YYYY-MM-DD, and convert them with to_char or to_date",
	lineage.SearchPath: "qualify the names, or give the function a SET search_path",
	lineage.Role:       "use session_user, or an attribute with from: login",
}

func (c *checker) settings(e expression, castTo catalog.OID) {
	for _, d := range lineage.DemandsOf(c.env(e.over.Schema), e.over, e.sql, castTo).Settings {
		c.warn(e.line, "client-setting", "%s depends on the setting %s, which a client can change, through %s; %s",
			e.what, d.Setting, d.Part, cmp.Or(cures[d.Setting], "write it without that"))
	}
}
