package enforce

import (
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var undescribed = []*mapping.Table{nil}

// describing returns entries with the metadata that an access must pass under. An access names the table that holds
// the data, and not which of its partitions and children, so the metadata of each counts.
func (s sight) describing(access *lineage.Access) (entries []*mapping.Table) {
	if !s.hasMetadata || access.Declared {
		return undescribed
	}
	if s.view == nil || s.view.Relation(catalog.Name(access.Table)) == nil {
		return []*mapping.Table{s.Mapping.Tables[access.Table]}
	}
	var seen [][]*mapping.Table
	for _, rel := range lineage.Family(s.view.Relation(catalog.Name(access.Table)), false) {
		if rel.Kind == catalog.Partitioned && len(rel.Children) > 0 {
			continue // it holds no rows itself
		}
		for _, line := range s.describedBy(rel) {
			if !slices.ContainsFunc(seen, func(other []*mapping.Table) bool { return slices.Equal(other, line) }) {
				seen, entries = append(seen, line), append(entries, inherited(line))
			}
		}
	}
	return entries
}

// describedBy returns, for each way down to a relation from an ancestor, the entries on it that have metadata.
func (s sight) describedBy(rel *catalog.Relation) (lines [][]*mapping.Table) {
	for _, parent := range rel.Parents {
		lines = append(lines, s.describedBy(parent)...)
	}
	if lines = slices.DeleteFunc(lines, func(line []*mapping.Table) bool { return line == nil }); len(lines) == 0 {
		lines = [][]*mapping.Table{nil}
	}
	if entry := s.Mapping.Tables[mapping.Name(rel.Name)]; entry != nil && entry.Metadata != nil {
		for i := range lines {
			lines[i] = append(lines[i], entry)
		}
	}
	return lines
}

// inherited gives each attribute the value of the last entry that has it.
func inherited(line []*mapping.Table) *mapping.Table {
	if len(line) == 1 {
		return line[0]
	}
	merged := &mapping.Table{Metadata: mapping.Bags{}}
	for _, entry := range line {
		for id, bags := range entry.Metadata {
			merged.Metadata[id] = overlaid(merged.Metadata[id], bags)
		}
	}
	return merged
}
