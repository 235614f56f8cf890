-- Columns and literals settle each of these.
SELECT f(), f(1), f(1.5), f('a'), f(NULL), f(1e3), f(-1)
SELECT f(3000000000)
SELECT f(-2147483648)
SELECT f(30000000000000000000)
SELECT f(1, 'a'), f('a', 'b')
SELECT f(1.5, 1), f(1.5, '1')
SELECT f(i2 + 1), f(i8 / i4), f(n * i2), f(d + 1), f(d + iv), f(d - d) FROM kinds
SELECT f(CASE WHEN b THEN i2 ELSE i8 END), f(coalesce(f4, n)), f(greatest(v, t)), f(nullif(i4, n)) FROM kinds
SELECT CASE WHEN b THEN v ELSE t END, CASE WHEN b THEN t ELSE v END, coalesce(v, t), coalesce(c, v), coalesce(pos, pos), coalesce(pos, 1), coalesce(ia, i8a), coalesce(ci, t) FROM kinds
SELECT nullif(v, v), nullif(v, 'a'), nullif(i2, i8), nullif(i4, 1.5), nullif(m, m), nullif(ia, ia), nullif(p, p), nullif(ci, 'a'), nullif(w, w), nullif(ws, ws) FROM kinds
SELECT v, i2, NULL, 'a' FROM kinds UNION SELECT t, n, 1, 'b' FROM kinds
SELECT ia[1], ia[1:2], ws[1], ws[:1], pa[1].y, vec[0], vec[0:1], pt[0], nm[0], jb['a'], h['a'], (co).x, ARRAY[vec], ARRAY[ws], ARRAY[ia], ARRAY[pos] FROM kinds
SELECT f(max(i2)::int), f(sum(i4)), f(avg(i4)), f(count(*)), f(min(v)), f(array_agg(i4)), f(max(m)), f(max(ia)) FROM kinds
SELECT f(lag(t) OVER ()), f(lead(i2, 1, 1.5) OVER ()), f(first_value(pos) OVER ()), f(row_number() OVER ()) FROM kinds
SELECT f((SELECT d FROM kinds)), f(ARRAY(SELECT t FROM kinds)), f(ARRAY[1, 2]), f(ARRAY['a'])
SELECT f(g), f(u) FROM generate_series(1, 2.5) g, unnest(ARRAY['a']) u
SELECT f(s) FROM (SELECT 'a' AS s) s
SELECT k.i4, (k.i4).f, (k.p).f FROM kinds k
SELECT wide(b), wide(t) FROM birds b, typed t
SELECT wide(1), wide('a')
SELECT two(1, 1), two(t, 'a') FROM kinds
SELECT two(ia, i4) FROM kinds
SELECT two(i4, t) FROM kinds
SELECT many(1)
SELECT many(1, 2)
SELECT many(1, 2, 3), many('a', 'b'), many(1.5, 2)
SELECT many(VARIADIC ARRAY[1]), many('a', VARIADIC ta) FROM kinds
SELECT opt(1, 2)
SELECT opt(a => 1, c => 2)
SELECT opt(1, c => 2)
SELECT opt(b => 1, a => 2), opt('a'), opt('a', c := 'b')
SELECT named(a => ARRAY[1])
SELECT named(VARIADIC a => ARRAY[1])
SELECT gasp(1, '2')
SELECT either(1, 2.5), either('a', 'b'), either(i2, '1'), either(pos, pos), either(pos, 1), listed(1, i8), listed(v, 'a'), same(pos), same(ws) FROM kinds
SELECT array_append(ia, 1.5), array_cat(ia, i8a), ia || 1, ta || 'a'::text, ws || ws, array_position(ws, t), unnest(ws), array_fill(m, ia), cardinality(vec) FROM kinds
SELECT lower(r), upper(mr), lower(sp), range_merge(mr), multirange(r), r * r, mr + mr, r @> 1, sp @> f8, mr && r, unnest(mr), span(1, 2) FROM kinds
SELECT lower('a'), lower(v), lower(m), lower(ci), upper(t), length(v), length('a'), length(c), length(by), length(tv) FROM kinds
SELECT public.upper(t), other.f(1), pg_catalog.lower(t) FROM kinds
SELECT round(1), round(n, 1), round(f4), abs('1'), substr('a', 1), substr(v, i2), to_char(d, 'Y'), date_trunc('day', d), age(ts), power(i2, n), mod(i2, i8) FROM kinds
SELECT concat(t, 1, NULL), format('%s', p), to_jsonb(ia), json_build_object('a', i4), jsonb_set(jb, '{a}', '1'), jsonb_extract_path(jb, 'a', 'b'), make_interval(days => 1) FROM kinds
SELECT t || 'a', 'a' || 'b', v || v, i4 || t, t || d, c || 'a', jb || '{}', by || 'a', tv || tv, w || 'a' FROM kinds
SELECT jb -> 'a', jb -> 1, j ->> t, jb #>> '{a}', jb ? 'a', jb @> '{}', jb - 'a', jb - ta, tv @@ 'a', ip << '10.0.0.0/8', - i2, @ n, ~ i8 FROM kinds
SELECT ci = 'a', ci <> ci, ci = t, ci LIKE 'a', ci ~ t, v = ci, strpos(ci, 'a'), replace(ci, 'a', 'b'), regexp_match(ci, 'a'), ci || 'a' FROM kinds
SELECT max(ci), min(v), string_agg(ci, ','), sum(pos), bool_and(b), fold(i2), fold(v), fold('a'), array_agg(ia), jsonb_agg(p) FROM kinds
SELECT t % 'a', v <-> t, ci % 'a', similarity(v, 'a'), 'a' <% t, i4 % 2, n % 2, pt <-> pt, show_trgm(nm) FROM kinds
SELECT h -> 'a', h -> ta, h ? 'a', h || h, h - t, h @> 'a=>1', p #= h, akeys(h), hstore(t, v), hstore_to_json(h), (each(h)).key, %% h FROM kinds
SELECT m = m, m > 'sad', p = p, ia = '{}', u = '00000000-0000-0000-0000-000000000000', o = 1, nm = 'a', nm = t, c = v, d < tz, pos = 1, pos = '1' FROM kinds
SELECT m = 1 FROM kinds
SELECT w = 'a' FROM kinds
SELECT w = t FROM kinds
SELECT m IN (1, 2), w IN ('a') FROM kinds
SELECT m = ANY (ia), t = ANY ('{a}'), t LIKE ALL (va), t = ANY (ws) FROM kinds
SELECT m BETWEEN 1 AND 2 FROM kinds
SELECT m IS DISTINCT FROM 1 FROM kinds
SELECT nullif(m, 1) FROM kinds
SELECT CASE m WHEN 1 THEN 1 END FROM kinds
SELECT m IN (SELECT i4 FROM kinds) FROM kinds
SELECT 1 FROM kinds a JOIN kinds b USING (w)
SELECT ### 1, ### 'a', ### v, 1 OPERATOR(other.+) 2, 1 + 2, 1 OPERATOR(pg_catalog.-) 2 FROM kinds
SELECT 1::mood
SELECT pos::mood, CAST(m AS date) FROM kinds
SELECT n::feeling FROM kinds
SELECT ia::mood[] FROM kinds
SELECT ARRAY[1, 2.5]::mood[]
SELECT ARRAY[[1], [2]]::mood[], ARRAY['sad']::mood[], ARRAY[]::mood[]
SELECT 1 FROM kinds WHERE p
SELECT NOT p, p IS TRUE, CASE WHEN p THEN 1 END FROM kinds
SELECT count(*) OVER (PARTITION BY m ORDER BY p) FROM kinds
SELECT wide(u) FROM kinds
SELECT text(i4), int8(t), date(ts), positive(1), word(t), mood('sad') FROM kinds
SELECT poly(t::anyelement), poly(i8::"any"), f(ws::anyarray), f(m::anyenum), f(pos::anynonarray), poly(anyelement(t)), quote_literal(NULL::anyelement) FROM kinds
UPDATE kinds SET d = m
INSERT INTO kinds (d, p) SELECT m, u FROM kinds

-- unsettled
SELECT f($1), f($2, 1), lower($3), $4 = m, $5 % t FROM kinds
SELECT f(1 + $1), f(coalesce($2, 1.5)), two($3, 1), either($4, 1)
SELECT f(nullif(p, p)), f(h['a']), f(pt[0]), f(3000000000 + 1) FROM kinds
SELECT d IN (1, 2::bigint, f8) FROM kinds
SELECT d IN (i4 + 0, 1, 2.5::float8), (m, ci) IS DISTINCT FROM (1, 'a'), (i2, ci) IN (SELECT i4, ci FROM kinds), (m, ci) >= (m, ci) FROM kinds
SELECT f(p::record) FROM kinds
SELECT routine(1), float8('1')
INSERT INTO kinds (m) VALUES (1::smallint), (2::bigint)
SELECT ROW(1, 1)::pair, f(ROW(1, 'a')), ROW(u)::text, coalesce(p, ROW(1, 'a')::pair), to_json(h) FROM kinds
SELECT wings(bird), legs(same(bird)), x(nullif(p, p)) FROM birds bird, kinds
INSERT INTO kinds (d) VALUES ('sad'::mood), (current_date)
INSERT INTO kinds (b, p) VALUES (true, NULL), (ROW(1, 'a')::pair, gen_random_uuid())
MERGE INTO kinds k USING kinds s ON s.p WHEN MATCHED AND k.m = 1 THEN UPDATE SET d = s.m
