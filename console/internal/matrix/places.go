package matrix

import (
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// place is a column, or the rows of a table as such.
type place struct{ table, column string }

// mapped returns the data categories of each place.
func mapped(m *mapping.Mapping, snapshot *catalog.Snapshot) map[place][]string {
	all := map[place][]string{}
	for name, entry := range m.Tables {
		table := name.String()
		all[place{table, ""}] = entry.Rows
		for column, c := range entry.Columns {
			all[place{table, column}] = c.Categories
		}
		if entry.Others == nil {
			continue
		}
		if snapshot == nil {
			all[place{table, "*"}] = entry.Others.Categories
		} else if relation := snapshot.Relation(catalog.Name(name)); relation != nil {
			for _, c := range relation.Columns {
				if entry.Columns[c.Name] == nil {
					all[place{table, c.Name}] = entry.Others.Categories
				}
			}
		}
	}
	return all
}

// holdings returns the places of each data category: by the mapping, and by the journal, which also knows generated
// columns and what an earlier mapping said.
func (b *builder) holdings() map[string]map[place]bool {
	held := map[string]map[place]bool{}
	note := func(category string, p place) {
		if held[category] == nil {
			held[category] = map[place]bool{}
		}
		held[category][p] = true
	}
	for p, categories := range b.mapped {
		for _, category := range categories {
			note(category, p)
		}
	}
	for key := range b.uses {
		note(key.DataCategory, place{key.Table, key.Column})
	}
	return held
}
