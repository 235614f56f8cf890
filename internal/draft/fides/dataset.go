package fides

import (
	"slices"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// Collection is what a dataset says of a table.
type Collection struct {
	File string
	Line int
	Name string
	// Schemas has what might be the name of the table's schema: the dataset's namespace, name and key.
	Schemas    []string
	Categories []string
	Fields     []Field
}

// Field is what a dataset says of a column. One that holds a document has the categories of all its parts.
type Field struct {
	Line       int
	Name       string
	Categories []string
}

type datasetReader struct {
	*yamlfile.Reader
	known []string
}

// ReadDatasets reads dataset files. Where a taxonomy has categories, the files may use no others.
func ReadDatasets(files []string, taxonomy *Taxonomy) (all []Collection, err error) {
	var problems problem.List
	var known []string
	for _, t := range taxonomy.Categories {
		known = append(known, t.Key)
	}
	for _, file := range files {
		r, before := datasetReader{&yamlfile.Reader{File: file, Problems: &problems}, known}, len(all)+len(problems)
		for _, dataset := range yamlfile.Items(open(r.Reader, "dataset")["dataset"]) {
			all = append(all, r.collections(dataset)...)
		}
		if len(all)+len(problems) == before {
			r.FailAt(0, `no "collections:" under "dataset:" are here; give a dataset file of Fides`)
		}
	}
	return all, problems.Err()
}

func (r datasetReader) collections(n *yaml.Node) (all []Collection) {
	dataset := fields(r.Reader, n, "a dataset")
	namespace := fields(r.Reader, fields(r.Reader, dataset["fides_meta"], "fides_meta")["namespace"], "namespace")
	schemas := []string{r.Text(namespace["schema"], "schema"), r.Text(dataset["name"], "name"), r.Text(dataset["fides_key"], "fides_key")}
	ofAll := r.categories(dataset)
	for _, item := range yamlfile.Items(dataset["collections"]) {
		f := r.named(item, "a collection")
		c := Collection{File: r.File, Line: item.Line, Name: r.Text(f["name"], "name"), Schemas: schemas, Categories: r.categories(f)}
		if c.Categories == nil {
			c.Categories = ofAll
		}
		for _, field := range yamlfile.Items(f["fields"]) {
			c.Fields = append(c.Fields, r.field(field))
		}
		all = append(all, c)
	}
	return all
}

func (r datasetReader) named(n *yaml.Node, what string) map[string]*yaml.Node {
	f := fields(r.Reader, n, what)
	if f["name"] == nil {
		r.Fail(n, "%s needs a name", what)
	}
	return f
}

func (r datasetReader) field(n *yaml.Node) Field {
	f := r.named(n, "a field")
	categories := r.categories(f)
	for _, part := range yamlfile.Items(f["fields"]) {
		categories = append(categories, r.field(part).Categories...)
	}
	slices.Sort(categories)
	return Field{n.Line, r.Text(f["name"], "name"), slices.Compact(categories)}
}

func (r datasetReader) categories(f map[string]*yaml.Node) (keys []string) {
	for _, item := range yamlfile.Items(f["data_categories"]) {
		id := key(r.Reader, item, "a data category")
		if id != "" && r.known != nil && !slices.Contains(r.known, id) {
			r.Unknown(item, "data category", id, r.known)
		}
		keys = append(keys, id)
	}
	return keys
}
