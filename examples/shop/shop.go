// Package shop embeds the example shop, so that the demo works from any folder.
package shop

import "embed"

// Files holds the shop's schema, mapping and test cases, and its vocabulary and policy in both forms.
//
//go:embed schema.sql vocabulary.xml policy.xml vocabulary.yaml policy.yaml deploymap.yaml cases.jsonl
var Files embed.FS
