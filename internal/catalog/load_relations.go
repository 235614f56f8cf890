package catalog

import (
	"cmp"
	"slices"
	"strings"
)

func (l *loader) relationsInScope() string {
	return `(SELECT oid FROM pg_class WHERE relkind NOT IN ('i', 'I') AND ` + l.scope("relnamespace") + `)`
}

// eachRelation is each, for a query whose first column is a relation. One that appeared after the
// relations were read is passed over: the change that made it causes another load.
func (l *loader) eachRelation(sql string, each func(rel *Relation, row []string)) {
	l.each(sql, func(r []string) {
		if rel := l.into.relations[oid(r[0])]; rel != nil {
			each(rel, r)
		}
	})
}

func (l *loader) loadRelations() {
	l.each(`SELECT oid, relnamespace, relname, relkind, reltype,
			relkind = 'v' AND reloptions::text ~* 'security_barrier=(t|on|y|1)', reloftype FROM pg_class WHERE `+l.scope("relnamespace"), func(r []string) {
		rel := &Relation{OID: oid(r[0]), Name: Name{l.namespaces[oid(r[1])], r[2]}, Kind: r[3][0], RowType: oid(r[4]), Barrier: r[5] == "t"}
		rel.OfType = oid(r[6])
		l.into.relations[rel.OID] = rel
		l.into.relationsNamed[r[2]] = append(l.into.relationsNamed[r[2]], rel)
	})
	inScope := l.relationsInScope()
	l.eachRelation(`SELECT attrelid, attname, attnum, atttypid, CASE WHEN atttypmod >= 0 THEN format_type(atttypid, atttypmod) END FROM pg_attribute
		WHERE attnum > 0 AND NOT attisdropped AND attrelid IN `+inScope, func(rel *Relation, r []string) {
		rel.Columns = append(rel.Columns, &Column{Name: r[1], Number: number(r[2]), Type: oid(r[3]), Modifier: modifier(r[4])})
	})
	for _, rel := range l.into.relations {
		slices.SortFunc(rel.Columns, func(a, b *Column) int { return cmp.Compare(a.Number, b.Number) })
	}
	l.eachRelation(`SELECT adrelid, attname, adbin FROM pg_attrdef JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
		WHERE attgenerated <> '' AND adrelid IN `+inScope, func(rel *Relation, r []string) {
		if c := rel.Column(r[1]); c != nil {
			c.Generated, c.MadeOf = true, rel.reads(r[2])
		}
	})
	l.eachRelation(`SELECT inhrelid, inhparent FROM pg_inherits WHERE inhrelid IN `+inScope+` ORDER BY inhrelid, inhseqno`,
		func(child *Relation, r []string) {
			if parent := l.RelationByOID(oid(r[1])); parent != nil {
				child.Parents = append(child.Parents, parent)
				// A permanent parent is shared with other connections.
				if parent.Temporary() == child.Temporary() {
					parent.Children = append(parent.Children, child)
				}
			}
		})
	l.eachRelation(`SELECT tgrelid, pronamespace, proname, tgenabled FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
		WHERE NOT tgisinternal AND tgrelid IN `+inScope, func(rel *Relation, r []string) {
		if l.namespaces[oid(r[1])] != OwnSchema {
			rel.Triggers = true
		} else if r[3] == "A" {
			rel.Guards = append(rel.Guards, r[2])
		}
	})
	l.eachRelation(`SELECT conrelid, conname, array_to_string(conkey, ' '), confrelid, array_to_string(confkey, ' '), confdeltype, confupdtype, contype
		FROM pg_constraint WHERE contype IN ('p', 'u', 'x', 'f') AND `+l.scope("connamespace")+` ORDER BY oid`, l.addConstraint)
}

func (l *loader) addConstraint(rel *Relation, r []string) {
	if to := l.into.relations[oid(r[3])]; to != nil {
		key := &ForeignKey{r[1], rel, to, rel.numbered(r[2]), to.numbered(r[4]), r[5][0], r[6][0]}
		rel.ForeignKeys = append(rel.ForeignKeys, key)
		to.Referrers = append(to.Referrers, key)
	}
	if rel.Keys == nil {
		rel.Keys = map[string][]string{}
	}
	rel.Keys[r[1]] = rel.numbered(r[2])
	if r[7] == "p" {
		rel.PrimaryKey = rel.Keys[r[1]]
	}
}

// modifier takes the brackets out of a printed type. An interval's cannot stand after its plain name.
func modifier(typeName string) string {
	open, end := strings.LastIndexByte(typeName, '('), strings.LastIndexByte(typeName, ')')
	if open < 0 || end < open || strings.HasPrefix(typeName, "interval") {
		return ""
	}
	return typeName[open : end+1]
}

// numbered returns the names for a list of column numbers, in which 0 is an expression over any of them.
func (r *Relation) numbered(list string) (names []string) {
	for s := range strings.FieldsSeq(list) {
		for _, c := range r.Columns {
			if n := number(s); n == 0 || n == c.Number {
				names = append(names, c.Name)
			}
		}
	}
	return names
}

func (l *loader) loadStored() {
	l.eachRelation(`SELECT * FROM (
			SELECT adrelid, adbin::text FROM pg_attrdef
			UNION ALL SELECT conrelid, conbin::text FROM pg_constraint
			UNION ALL SELECT indrelid, concat(indexprs, indpred) FROM pg_index
			UNION ALL SELECT stxrelid, stxexprs::text FROM pg_statistic_ext
		) s (relation, tree) WHERE relation IN `+l.relationsInScope(), func(rel *Relation, r []string) {
		rel.StoredCalls = append(rel.StoredCalls, calls(r[1])...)
		rel.StoredReads = append(rel.StoredReads, rel.reads(r[1])...)
	})
}

// unlocked is a condition on an object: printing it would not wait for a migration's lock on a table
// that it names. Waiting would stop every client, also those that do not use the table.
func unlocked(class, object string) string {
	return object + ` NOT IN (SELECT objid FROM pg_depend WHERE classid = '` + class + `'::regclass
		AND refclassid = 'pg_class'::regclass AND refobjid = ANY (ARRAY(
			SELECT relation FROM pg_locks WHERE locktype = 'relation' AND mode = 'AccessExclusiveLock'
				AND pid IS DISTINCT FROM pg_backend_pid()
				AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))))`
}

func (l *loader) definition(class, object, sql string) Definition {
	l.Partial = l.Partial || sql == ""
	if sql == "" && l.into == l.permanent {
		l.locked[class] = append(l.locked[class], object)
	}
	return Definition{SQL: sql, Locked: sql == ""}
}

// released reports whether a definition that was Locked can be printed by now.
func (s *Snapshot) released(query Query) (found bool, err error) {
	for class, objects := range s.locked {
		err = cmp.Or(err, query(`SELECT FROM unnest('{`+strings.Join(objects, ",")+`}'::oid[]) object WHERE `+unlocked(class, "object"),
			func([]string) { found = true }))
	}
	return found, err
}

func (l *loader) loadDefinitions() {
	l.eachRelation(`SELECT ev_class, ev_type, CASE WHEN `+unlocked("pg_rewrite", "oid")+` THEN
			CASE ev_type WHEN '1' THEN pg_get_viewdef(ev_class) ELSE pg_get_ruledef(oid) END END, is_instead AND ev_qual::text = '<>', oid
		FROM pg_rewrite WHERE ev_class >= 16384 AND ev_class IN `+l.relationsInScope()+` ORDER BY oid`,
		func(rel *Relation, r []string) {
			if r[1] == "1" {
				rel.Query = l.definition("pg_rewrite", r[4], r[2])
			} else {
				rel.Rules = append(rel.Rules, &Rule{r[1][0], r[3] == "t", l.definition("pg_rewrite", r[4], r[2])})
			}
		})
	l.each(`SELECT oid, CASE WHEN `+unlocked("pg_proc", "oid")+` THEN pg_get_function_sqlbody(oid) END
		FROM pg_proc WHERE oid >= 16384 AND prosqlbody IS NOT NULL AND `+l.scope("pronamespace"), func(r []string) {
		if f := l.into.functions[oid(r[0])]; f != nil {
			body := l.definition("pg_proc", r[0], r[1])
			f.Body = &body
		}
	})
}
