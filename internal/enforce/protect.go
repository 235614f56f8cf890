package enforce

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/rowsql"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// protection is what makes an allowed statement keep to the rows and columns that are allowed.
type protection struct {
	edits         rewrite.Edits
	executedEdits rewrite.Edits // to the prepared statement that EXECUTE names
	// signature is equal for equal filters and masks.
	signature string
	// ruling tells the triggers how to check new rows, and which duties they bring.
	ruling string
	// conditions says in words which rows of each table are allowed.
	conditions map[string]string
	needs      []mapping.Name
	// cascadesTo has the tables in which a foreign key may meet a row that its subject's terms hide.
	cascadesTo []string
}

// tableParts is the parts of a statement that concern one table's rows.
type tableParts struct {
	// filter is what a stored row must meet to exist for the statement, and check what a new one must.
	filter, check []engine.Residual
	masks         map[string][]part
	writes        []part
	changes       bool // rows are inserted or updated
	agreed        agreedRows
}

// protector builds one statement's protection.
type protector struct {
	*decision
	rewriter *rewrite.Rewriter
	denied   *denial
	// exempt has the sites that the rewriter must pass over: see agreeOn.
	exempt []*lineage.Site
	// agreed is true where people's own terms have added a filter.
	agreed bool
}

// conditionsInSQL works out the filters, the masks and the ruling. The protector is nil if there are none.
func (d *decision) conditionsInSQL() (*protector, *denial) {
	p, tables := &protector{decision: d}, d.byTable()
	if st := d.sticky(d.outcome.UserCategory); st != nil {
		p.addAgreed(st, tables)
	}
	if len(tables) == 0 || p.denied != nil {
		return nil, p.denied
	}
	p.rewriter = &rewrite.Rewriter{
		Catalog: d.view, Path: d.view.Path(d.settings.values[lineage.SearchPath], d.settings.role()), Protections: map[mapping.Name]*rewrite.Protection{},
	}
	var writes []schema.Write
	for _, group := range slices.SortedFunc(maps.Keys(tables), func(a, b mapping.Name) int { return strings.Compare(a.String(), b.String()) }) {
		p.reads(group, tables[group])
		if w := p.write(group, tables[group]); w.Check != "" || w.Reached != "" || w.Duties != nil {
			writes = append(writes, w)
		}
	}
	d.ruling = schema.Ruling(d.Mapping, writes)
	for _, w := range writes {
		p.checkTriggers(w)
	}
	return p, p.denied
}

// protect works out the changes to the statement's text, and to that of the one which it executes.
func (d *decision) protect(text, executed string) *denial {
	p, denied := d.conditionsInSQL()
	if p == nil || denied != nil {
		return denied
	}
	var refusal *lineage.Refusal
	if d.edits, refusal = p.rewriter.Edits(text, p.withoutExempt(d.statement.Text)); refusal == nil {
		d.executedEdits, refusal = p.rewriter.Edits(executed, p.withoutExempt(d.statement.ExecutedText))
	}
	d.needs = p.rewriter.Needs
	switch {
	case refusal != nil:
		return p.unplaceable(refusal)
	case d.statement.Explains && d.signature != "":
		return &denial{reason: lineage.Opaque, message: "the plan of a filtered or masked statement would tell about what is hidden",
			hint: "Use `pgepal explain` to see the statement as it is sent, and a login marked `unrestricted: true` for its plan."}
	case d.ruling != "" && slices.ContainsFunc(d.statement.Effects, func(e lineage.Effect) bool { return e.Kind == lineage.Declare }),
		d.ruling != "" && d.statement.Commits:
		return &denial{reason: lineage.Opaque, message: "the rows that a cursor, or a procedure that commits, writes cannot be checked",
			hint: "Write them with a statement of their own."}
	}
	return nil
}

func (d *decision) byTable() map[mapping.Name]*tableParts {
	tables := map[mapping.Name]*tableParts{}
	for _, p := range d.parts {
		writes := p.access.Op != mapping.Select && p.access.Op != mapping.CopyOut && !p.readBack
		owes := writes && slices.ContainsFunc(p.applying(), func(r *engine.Rule) bool { return len(r.Obligations) > 0 })
		if p.access.Held != nil || p.access.Declared || p.standing == allowed && !owes {
			continue
		}
		t := tables[p.access.Group]
		if t == nil {
			t = &tableParts{masks: map[string][]part{}}
			tables[p.access.Group] = t
		}
		if owes {
			t.writes = append(t.writes, p)
		}
		switch {
		case p.masked:
			t.masks[p.access.Column] = append(t.masks[p.access.Column], p)
		case p.standing == someRows:
			if p.access.Op != mapping.Insert {
				t.filter = append(t.filter, p.Residual)
			}
			if p.access.Op != mapping.Delete {
				t.check = append(t.check, p.Residual)
			}
		}
	}
	for _, access := range d.statement.Accesses {
		if t := tables[access.Group]; t != nil && (access.Op == mapping.Insert || access.Op == mapping.Update) {
			t.changes = true
		}
	}
	return tables
}

func (p *protector) fail(d *denial) {
	if p.denied == nil {
		p.denied = d
	}
}

func (p *protector) reads(group mapping.Name, t *tableParts) {
	if t.filter == nil && len(t.masks) == 0 && t.agreed.filter.SQL == "" {
		return
	}
	protection := &rewrite.Protection{Masks: map[string]rewrite.Mask{}}
	if t.filter != nil {
		protection.Filter = p.allowing(group, t.filter)
	}
	protection.Filter.SQL = both(protection.Filter.SQL, t.agreed.filter.SQL)
	for column, parts := range t.masks {
		var mask rewrite.Mask
		if !slices.ContainsFunc(parts, func(p part) bool { return p.standing != someRows }) {
			var residuals []engine.Residual
			for _, part := range parts {
				residuals = append(residuals, part.Residual)
			}
			mask.Unless = p.allowing(group, residuals)
		}
		if entry := p.Mapping.Tables[parts[0].access.Table]; entry != nil {
			c := entry.Columns[column]
			if c == nil {
				c = entry.Others
			}
			if c != nil && c.Mask != "" {
				mask.Value, _ = p.expression(parts[0].access.Table, c.Mask)
			}
		}
		protection.Masks[column] = mask
	}
	p.rewriter.Protections[group] = protection
	p.signature += fmt.Sprint(group, *protection)
}

// write returns what the triggers must do for one table.
func (p *protector) write(group mapping.Name, t *tableParts) schema.Write {
	w := schema.Write{Group: group}
	if t.changes && t.check != nil {
		w.Check = p.allowing(group, t.check).For(schema.Row)
	}
	if w.Check, w.Reached = both(w.Check, t.agreed.check), t.agreed.reached; w.Reached != "" {
		p.cascadesTo = append(p.cascadesTo, group.String())
	}
	p.describeRows(group, t)
	type cause struct {
		rule *engine.Rule
		op   mapping.Op
	}
	var order []cause
	parts := map[cause][]part{}
	for _, part := range t.writes {
		for _, rule := range part.applying() {
			key := cause{rule, part.access.Op}
			if parts[key] == nil {
				order = append(order, key)
			}
			parts[key] = append(parts[key], part)
		}
	}
	for _, key := range order {
		for _, obligation := range key.rule.Obligations {
			duty := schema.Duty{Rule: key.rule.ID, Obligation: obligation, Op: key.op, Purposes: p.outcome.Purposes, When: p.decidedBy(group, key.rule, parts[key])}
			for _, part := range parts[key] {
				if !slices.Contains(duty.Categories, part.category) {
					duty.Categories = append(duty.Categories, part.category)
				}
			}
			w.Duties = append(w.Duties, duty)
		}
	}
	return w
}

// both joins two conditions, of which either may be empty.
func both(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return "(" + a + ") AND " + b
}

func (p *protector) describeRows(group mapping.Name, t *tableParts) {
	words := t.agreed.words
	if all := slices.Concat(t.filter, t.check); all != nil {
		if words = rowsql.Describe(all, p.Mapping.AllowNotApplicable); t.agreed.words != "" {
			words = "(" + words + ") and " + t.agreed.words
		}
	}
	if words == "" {
		return
	}
	if p.conditions == nil {
		p.conditions = map[string]string{}
	}
	p.conditions[group.String()] = words
}

// decidedBy returns SQL for the rows that a rule allowed, or "" for all that the statement may write.
func (p *protector) decidedBy(group mapping.Name, rule *engine.Rule, parts []part) string {
	var cases []string
	for _, part := range parts {
		others := part.Otherwise.Rule != rule && p.permits(part.Otherwise.Ruling) ||
			slices.ContainsFunc(part.Steps, func(s engine.Step) bool { return s.Rule != rule && p.permits(s.Ruling) })
		if !others {
			return ""
		}
		sql := p.condition(group, func(sources rowsql.Sources) (string, error) { return rowsql.Decides(part.Residual, rule, sources) }).For(schema.Row)
		if !slices.Contains(cases, sql) {
			cases = append(cases, sql)
		}
	}
	return "(" + strings.Join(cases, " OR ") + ")"
}

// checkTriggers makes sure that every table that the rows can end up in has what the write needs.
func (p *protector) checkTriggers(w schema.Write) {
	for _, written := range p.statement.Written {
		for _, rel := range lineage.Family(written, false) {
			if rel.IsView() || lineage.Group(p.Mapping, rel) != w.Group && lineage.Group(p.Mapping, written) != w.Group {
				continue
			}
			if missing := schema.Missing(p.Mapping, w, rel); missing != "" {
				p.fail(&denial{reason: lineage.Opaque, message: fmt.Sprintf("a write to %s needs pgepal's triggers: %s", mapping.Name(rel.Name), missing),
					hint: "Run `pgepal install` as the owner of the tables."})
			}
		}
	}
}

func (p *protector) allowing(group mapping.Name, residuals []engine.Residual) rewrite.RowSQL {
	return p.condition(group, func(sources rowsql.Sources) (string, error) {
		return rowsql.Allowed(residuals, p.Mapping.AllowNotApplicable, sources)
	})
}

func (p *protector) condition(group mapping.Name, translate func(rowsql.Sources) (string, error)) (out rewrite.RowSQL) {
	known := map[string]rowsql.Source{}
	sql, err := translate(func(container, attribute string) (rowsql.Source, bool) {
		text, fromRow := p.Mapping.Tables[group].Containers[container][attribute]
		if !fromRow {
			return p.connectionSource(container, attribute)
		}
		if _, done := known[text]; !done {
			e, source := p.expression(group, text)
			known[text], out.Subqueries = source, out.Subqueries || e.Subqueries
		}
		return known[text], true
	})
	if errors.Is(err, rowsql.ErrTooLarge) {
		p.fail(&denial{reason: lineage.Limit, message: err.Error()})
	} else if err != nil {
		p.fail(&denial{reason: byError, message: fmt.Sprintf("a condition on the rows of %s cannot be written in SQL: %v", group, err)})
	}
	out.SQL = sql
	return out
}

// connectionSource gives an attribute of a row's container that the mapping takes from elsewhere.
func (p *protector) connectionSource(container, attribute string) (rowsql.Source, bool) {
	if !p.Mapping.Supplies(container, attribute) {
		return rowsql.Source{}, false
	}
	context := &containers{sight: p.sight, audited: p.attributes}
	bags, err := context.fetch(container)
	if err != nil {
		p.fail(&denial{reason: byError, message: fmt.Sprintf("the container %s cannot be had: %v", container, err)})
	}
	p.attributes, p.volatile = context.audited, p.volatile || context.volatile
	quoted := make([]string, len(bags[attribute]))
	for i, value := range bags[attribute] {
		quoted[i] = sqltext.QuoteString(value)
	}
	return rowsql.Source{SQL: "(CAST(ARRAY[" + strings.Join(quoted, ", ") + "] AS pg_catalog.text[]))", Form: rowsql.Array, Type: "text"}, true
}

// expression compiles one of the mapping's expressions over a table's row.
func (p *protector) expression(table mapping.Name, sql string) (rewrite.RowSQL, rowsql.Source) {
	rel := p.view.Relation(catalog.Name(table))
	if rel == nil {
		p.fail(&denial{reason: byError, message: "the table " + table.String() + " is being made, and its rows cannot be described yet"})
		return rewrite.RowSQL{}, rowsql.Source{SQL: "(NULL)"}
	}
	text, typ, refusal := lineage.Expression(&lineage.Env{Catalog: p.view, Mapping: p.Mapping, Login: p.login}, rel, table.Name, sql)
	if refusal != nil {
		p.fail(&denial{reason: byError, message: refusal.Message, hint: refusal.Hint})
		return rewrite.RowSQL{}, rowsql.Source{SQL: "(NULL)"}
	}
	out, refusal := p.rewriter.Expression(text)
	if refusal != nil {
		p.fail(denialOf(refusal))
	}
	source := rowsql.Source{SQL: out.SQL, ServerVersion: p.view.Version}
	if typ != nil && typ.Kind != 'p' {
		if source.Form = rowsql.Scalar; typ.Element != 0 {
			source.Form, typ = rowsql.Array, p.view.Type(typ.Element)
		}
		if typ != nil && typ.OID.Builtin() {
			source.Type = typ.Name.Name
		}
	}
	return out, source
}
