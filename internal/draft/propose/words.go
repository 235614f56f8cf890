package propose

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

var (
	camelHump = regexp.MustCompile(`(\p{Ll})(\p{Lu})|(\p{Lu})(\p{Lu}\p{Ll}{2})`)
	ligatures = strings.NewReplacer("ß", "ss", "ø", "o", "ł", "l", "æ", "ae", "'s", "", "’s", "")
)

// words parts a name however it is written: CustomerEMail2, customer_emails and CUSTOMEREMAIL are much the same.
func (l *lexicon) words(name string) (words []string) {
	if strings.ContainsFunc(name, unicode.IsUpper) {
		name = camelHump.ReplaceAllString(name, "$1$3 $2$4")
	}
	plain := strings.Map(func(c rune) rune {
		if unicode.Is(unicode.Mn, c) {
			return -1
		}
		return c
	}, norm.NFD.String(ligatures.Replace(strings.ToLower(name))))
	for word := range strings.FieldsFuncSeq(plain, func(c rune) bool { return !unicode.IsLetter(c) }) {
		parts := l.split(word, 4)
		if parts == nil {
			parts = l.splitLoosely(word)
		}
		words = append(words, parts...)
	}
	return words
}

// splitLoosely parts a word of which only the end is known, if that is too long to be there by chance.
func (l *lexicon) splitLoosely(word string) []string {
	const long = 7
	for i := 1; i < len(word); i++ {
		if end := word[i:]; l.senses[end].concept != nil && (len(end) >= long || end == "email") || i == 1 && end == "name" {
			return []string{word[:i], end}
		}
	}
	return []string{word}
}

// fragment reports whether a word with a meaning is short enough to be part of others by chance, as in postage.
func (l *lexicon) fragment(word string) bool {
	sense := l.senses[word]
	return len(word) <= 3 && sense.concept != nil && sense.reach == inPersonalTables
}

// split returns the fewest known words that make up the whole of a word, or nil. A part left over would
// find a phone in a microphone.
func (l *lexicon) split(word string, most int) (best []string) {
	if one := l.singular(word); l.known[one] {
		return []string{one}
	}
	for i := len(word) - 2; i >= 3 && most > 1; i-- {
		if !l.known[word[:i]] || l.fragment(word[i:]) || len(word)-i == 2 && !l.Keys[word[i:]] && word[i:] != "by" && word[i:] != "ip" {
			continue
		}
		if rest := l.split(word[i:], most-1); rest != nil && (best == nil || len(rest)+1 < len(best)) {
			best = append([]string{word[:i]}, rest...)
		}
	}
	return best
}

var plurals = [][2]string{{"ies", "y"}, {"s", ""}, {"es", ""}, {"en", ""}}

// singular changes only what is the plural of a known word.
func (l *lexicon) singular(word string) string {
	if l.known[word] {
		return word
	}
	for _, ending := range plurals {
		if stem, is := strings.CutSuffix(word, ending[0]); is && len(stem) > 2 && l.known[stem+ending[1]] {
			return stem + ending[1]
		}
	}
	return word
}

func (l *lexicon) withoutFillers(words []string) []string {
	return slices.DeleteFunc(slices.Clone(words), l.Fillers.has)
}

// phrase is a run of words that means something.
type phrase[T any] struct {
	meaning    T
	start, end int
}

// phrases returns the runs of words that a dictionary has and that lie within no longer one, the last first:
// in English, the last word says what a thing is.
func phrases[T any](words []string, dictionary map[string]T) (found []phrase[T]) {
	const longest = 4
	covered := len(words)
	for end := len(words); end > 0; end-- {
		for start := max(0, end-longest); start < min(end, covered); start++ {
			if meaning, has := dictionary[strings.Join(words[start:end], "")]; has {
				found, covered = append(found, phrase[T]{meaning, start, end}), start
			}
		}
	}
	return found
}

func last(words []string) string {
	if len(words) == 0 {
		return ""
	}
	return words[len(words)-1]
}
