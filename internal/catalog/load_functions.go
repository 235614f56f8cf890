package catalog

import (
	"encoding/json"
	"strings"

	"github.com/pgepal/pgepal/internal/sqltext"
)

func (l *loader) loadFunctions() {
	l.each(`SELECT p.oid, pronamespace, proname, prokind, lanname, provolatile, prorettype, proretset, provariadic, pronargdefaults,
			CASE WHEN p.oid >= 16384 OR lanname = 'internal' THEN prosrc END,
			CASE WHEN p.oid >= 16384 THEN pg_get_expr(proargdefaults, 0) END,
			CASE WHEN prosecdef THEN pg_get_userbyid(proowner) END,
			array_to_string(coalesce(proallargtypes, proargtypes::oid[]), ' '), array_to_string(proargmodes, ''),
			to_json(proargnames), to_json(proconfig), proleakproof
		FROM pg_proc p JOIN pg_language g ON g.oid = prolang WHERE `+l.scope("pronamespace")+` ORDER BY p.oid`, func(r []string) {
		f := &Function{
			OID: oid(r[0]), Name: Name{l.namespaces[oid(r[1])], r[2]}, Kind: r[3][0], Language: r[4], Volatility: r[5][0],
			Returns: oid(r[6]), Set: r[7] == "t", Variadic: oid(r[8]), Optional: number(r[9]), Source: r[10], Defaults: r[11], Definer: r[12],
			Leakproof: r[17] == "t",
		}
		f.setParameters(oids(r[13]), r[14], l.strings(r[15]))
		for _, setting := range l.strings(r[16]) {
			if f.Settings == nil {
				f.Settings = map[string]string{}
			}
			name, value, _ := strings.Cut(setting, "=")
			f.Settings[sqltext.Fold(name)] = value
		}
		l.into.functions[f.OID] = f
		l.into.functionsNamed[f.Name] = append(l.into.functionsNamed[f.Name], f)
	})
	l.eachFunction(`SELECT aggfnoid::oid, concat_ws(' ', aggtransfn::oid, aggfinalfn::oid, aggcombinefn::oid, aggserialfn::oid,
			aggdeserialfn::oid, aggmtransfn::oid, aggminvtransfn::oid, aggmfinalfn::oid, (SELECT oprcode::oid FROM pg_operator WHERE oid = aggsortop))
		FROM pg_aggregate WHERE aggfnoid::oid >= 16384`, func(f *Function, r []string) {
		for _, support := range oids(r[1]) {
			if support != 0 {
				f.Support = append(f.Support, support)
			}
		}
	})
	l.each(`SELECT oid, oprnamespace, oprname, oprleft, oprright, oprresult, oprcode::oid FROM pg_operator
		WHERE `+l.scope("oprnamespace")+` ORDER BY oid`, func(r []string) {
		name, op := Name{l.namespaces[oid(r[1])], r[2]}, &Operator{l.namespaces[oid(r[1])], oid(r[3]), oid(r[4]), oid(r[5]), oid(r[6])}
		l.into.operators[name] = append(l.into.operators[name], op)
		if f := l.into.functions[op.Function]; f != nil && oid(r[0]).Builtin() {
			f.Operator = true
		}
	})
	if l.into != l.permanent {
		return
	}
	l.eachFunction(`SELECT objid, extname FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
		WHERE classid = 'pg_proc'::regclass AND refclassid = 'pg_extension'::regclass AND deptype = 'e'`,
		func(f *Function, r []string) { f.Extension = r[1] })
	l.eachFunction(`SELECT DISTINCT refobjid FROM pg_depend WHERE refclassid = 'pg_proc'::regclass AND refobjid >= 16384
		AND classid NOT IN ('pg_rewrite'::regclass, 'pg_proc'::regclass)`,
		func(f *Function, _ []string) { f.Unseen = true })
}

func (l *loader) eachFunction(sql string, each func(f *Function, row []string)) {
	l.each(sql, func(r []string) {
		if f := l.into.functions[oid(r[0])]; f != nil {
			each(f, r)
		}
	})
}

func (l *loader) strings(array string) (all []string) {
	if array != "" {
		if err := json.Unmarshal([]byte(array), &all); err != nil {
			l.malformed = err
		}
	}
	return all
}

func (f *Function) setParameters(types []OID, modes string, names []string) {
	for i, t := range types {
		p, mode := Parameter{Type: t}, byte('i')
		if i < len(names) {
			p.Name = names[i]
		}
		if i < len(modes) {
			mode = modes[i]
		}
		f.All = append(f.All, p)
		if mode != 't' && (mode != 'o' || f.Kind == 'p') {
			f.Inputs = append(f.Inputs, p)
		}
		if mode != 'i' && mode != 'v' {
			f.Outputs = append(f.Outputs, p)
		}
	}
}
