package advice

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func (d denial) forUnmapped() []Change {
	var order []string
	columns, line := map[string]keys{}, 0
	for _, access := range d.Accesses {
		table := tableOf(d.m, access)
		if !denied(access) || access.Function != "" || len(access.Categories) > 0 ||
			table != nil && (access.Column == "" || table.Others != nil || table.Columns[access.Column] != nil) {
			continue
		}
		if strings.HasPrefix(access.Table, catalog.TempSchema+".") {
			return []Change{d.inMapping("A trigger or a declared function made this temporary table, so it can have no entry. This opens all that the mapping does not list.",
				0, "unmapped", "allow")}
		}
		if order = lists.With(order, access.Table); table != nil && !slices.Contains(columns[access.Table], any(access.Column)) {
			columns[access.Table], line = append(columns[access.Table], access.Column, "none"), cmp.Or(line, table.Line)
		}
	}
	var tables keys
	for _, name := range order {
		if columns[name] == nil {
			tables = append(tables, name, "none")
		} else {
			tables = append(tables, name, keys{"columns", columns[name]})
		}
	}
	if tables == nil {
		return nil
	}
	return []Change{d.inMapping("Add this under `tables` in the mapping. `none` says that it holds no personal data: where it does, name the data category instead.",
		line, "tables", tables)}
}

var lostCategory = regexp.MustCompile(`(?s) would be copied to (.+), where it is no longer (.+)$`)

func (d denial) forFlow() []Change {
	lost := lostCategory.FindStringSubmatch(d.Message)
	for _, access := range d.Accesses {
		// The message names the partition that is written, and the access the table that it is part of.
		table := tableOf(d.m, access)
		if lost == nil || access.Op == string(mapping.Select) || access.Column == "" || !strings.HasSuffix(lost[1], "."+access.Column) {
			continue
		}
		column, line := &mapping.Column{}, 0
		if table != nil {
			column = cmp.Or(table.Columns[access.Column], table.Others, column)
			line = cmp.Or(column.Line, table.Line)
		}
		if slices.Contains(column.Accepts, lost[2]) {
			return nil
		}
		entry := inline{"category", "none"}
		if len(column.Categories) > 0 {
			entry[1] = oneOrList(column.Categories)
		}
		if column.Mask != "" {
			entry = append(entry, "mask", column.Mask)
		}
		columns := keys{access.Column, append(entry, "accepts", lists.With(column.Accepts, lost[2]))}
		if table != nil && table.Others != nil && table.Others.Line == table.Line && len(table.Others.Categories) == 0 {
			columns = append(columns, "*", "none") // in place of `T: none`
		}
		return []Change{d.inMapping(fmt.Sprintf("In the entry for %s in the mapping, let %s take %s. What is copied there is protected only as that column is.",
			access.Table, access.Column, lost[2]), line, "tables", keys{access.Table, keys{"columns", columns}})}
	}
	return d.unrestricted()
}

const qualified = `((?:(?:"(?:[^"]|"")*"|[^\s".]+)\.)?(?:"(?:[^"]|"")*"|[^\s".]+))`

var opaqueFunction = regexp.MustCompile(`^(?:the (built-in )?function|an argument default of|.* cannot be followed inside the function) ` + qualified)

func (d denial) forOpaque() []Change {
	if strings.Contains(d.Message, "needs pgepal's triggers") {
		return []Change{{Kind: Other, Summary: "Install the triggers that check new rows, as the owner of the tables.", Text: "pgepal install\n"}}
	}
	if strings.Contains(d.Message, "depends on a schema change") {
		return []Change{{Kind: Other, Summary: "Send the schema change first, as a statement of its own."}}
	}
	found := opaqueFunction.FindStringSubmatch(d.Message)
	if found == nil {
		return d.unrestricted()
	}
	name, err := mapping.ParseName(found[2])
	if err != nil {
		return d.unrestricted()
	}
	if name.Schema = cmp.Or(name.Schema, "public"); found[1] != "" {
		name.Schema = "pg_catalog"
	}
	if d.m.Functions[name] != nil {
		return nil
	}
	return []Change{d.inMapping("Say under `functions` in the mapping what "+name.String()+" does. `none` says that it touches no personal data: "+
		"if it does, write {select: [CATEGORY]} instead.", 0, "functions", keys{name.String(), "none"})}
}

func (d denial) forLimit() []Change {
	const summary = "Raise the limit under `limits` in the mapping. This doubles it."
	switch {
	case strings.Contains(d.Message, "limits.statement_size"):
		return []Change{d.inMapping(summary, 0, "limits", keys{"statement_size", 2 * d.m.Limits.StatementBytes})}
	case strings.Contains(d.Message, "too many prepared statements"):
		return []Change{d.inMapping(summary, 0, "limits", keys{"prepared_statements", 2 * d.m.Limits.PreparedStatements})}
	}
	return []Change{{Kind: Other, Summary: "No setting raises this limit. Split the statement into smaller ones, or pass its values as arrays."}}
}

// sourceFor gives a source to a container that has none: SQL over the row where other tables give it so.
func (d denial) sourceFor(q question, reader, container string) Change {
	summary := fmt.Sprintf("%s reads the container %s, which has no source here. ", reader, container)
	perRow := false
	for _, table := range d.m.Tables {
		perRow = perRow || table.Containers[container] != nil && q.table != nil
	}
	var attributes keys
	for _, a := range d.m.Policy.Vocabulary().Container(container).Attributes {
		if perRow {
			attributes = append(attributes, a.ID, "SQL-EXPRESSION")
		} else {
			attributes = append(attributes, a.ID, inline{"from", "session"})
		}
	}
	if perRow {
		return d.inMapping(summary+"In the entry for "+q.access.Table+" in the mapping, give each attribute as SQL over the row.",
			q.table.Line, "tables", keys{q.access.Table, keys{"containers", keys{container, attributes}}})
	}
	return d.inMapping(summary+"Give it one under `containers` in the mapping. With this one, the client declares the values, and so is trusted to.",
		0, "containers", keys{container, attributes})
}
