package survey

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Shape is a kind of value that can be told by its look. It is the name of a concept of the lexicon.
type Shape string

// The shapes.
const (
	Card         Shape = "payment-card"
	IBAN         Shape = "bank-account"
	NationalID   Shape = "national-id"
	PasswordHash Shape = "password"
	Email        Shape = "email"
	IPAddress    Shape = "ip-address"
	Phone        Shape = "phone"
)

// Shapes lists them, the most sensitive first.
var Shapes = []Shape{Card, IBAN, NationalID, PasswordHash, Email, IPAddress, Phone}

type detector struct {
	shape         Shape
	whole, within *regexp.Regexp // within is nil where chance would find the shape in any long text
	valid         func(string) bool
}

func alone(shape Shape, pattern string, valid func(string) bool) detector {
	return detector{shape: shape, whole: regexp.MustCompile(`^(?:` + pattern + `)$`), valid: valid}
}

func anywhere(shape Shape, pattern string, valid func(string) bool) detector {
	d := alone(shape, pattern, valid)
	d.within = regexp.MustCompile(`(?:^|[^\w.-])(` + pattern + `)(?:$|[^\w-])`)
	return d
}

func always(string) bool { return true }

// The first that fits a value wins, so the loose patterns come last.
var detectors = []detector{
	anywhere(Email, `[\pL\d._%+'-]+@(?:[\pL\d-]+\.)+\pL{2,}`, notAnImage),
	anywhere(Card, `[2-6]\d{3}(?:[ -]?\d){9,15}`, validCard),
	anywhere(IBAN, `[A-Z]{2}\d\d(?: ?[A-Z\d]{4}){2,7}(?: ?[A-Z\d]{1,3})?`, validIBAN),
	anywhere(NationalID, `\d{3}-\d\d-\d{4}`, always),                                          // United States
	anywhere(NationalID, `[A-CEGHJ-PR-TW-Z][A-CEGHJ-NPR-TW-Z](?: ?\d\d){3} ?[A-D]`, always),   // United Kingdom
	anywhere(NationalID, `[A-Z]{6}\d\d[A-EHLMPR-T]\d\d[A-Z]\d{3}[A-Z]`, always),               // Italy
	anywhere(NationalID, `\d{3}\.\d{3}\.\d{3}-\d\d`, always),                                  // Brazil
	alone(NationalID, `\d{8}-?[A-Z]`, validDNI),                                               // Spain
	alone(NationalID, `[12](?: ?\d){14}`, validNIR),                                           // France
	alone(NationalID, `\d{3}[ -]\d{3}[ -]\d{3}|(?:\d\d)?\d\d[01]\d[0-3]\d-\d{4}`, validShort), // Canada, Sweden
	alone(PasswordHash, `(?:\$(?:2[abxy]?|argon2(?:id|i|d)|[156PHy]|scrypt)\$|pbkdf2[_:]|SCRAM-SHA-256\$)\S{20,}`, always),
	alone(IPAddress, `[\da-fA-F:.]{7,45}(?:/\d{1,3})?`, validAddress),
	anywhere(Phone, `\+\d(?:[ ().-]{0,2}\d){7,14}`, always),
	alone(Phone, `(?:1[ .-])?(?:\(\d{2,4}\) ?\d{3,5}|\d{3}[ .-]\d{3})[ .-]\d{4}(?: ?x\d+)?|[2-9]\d\d-\d{4}|0\d{1,4}[ /]\d(?: ?\d){5,8}|0\d(?:[.-]\d\d){4}|0\d{1,3}-\d{3,4}-?\d{4}`, always),
}

func shapeOf(value string) Shape {
	for _, d := range detectors {
		if d.whole.MatchString(value) && d.valid(value) {
			return d.shape
		}
	}
	return ""
}

func shapesWithin(text string) (found []Shape) {
	if !strings.ContainsAny(text, "@0123456789") {
		return nil
	}
	for _, d := range detectors {
		if d.within != nil && !slices.Contains(found, d.shape) &&
			slices.ContainsFunc(d.within.FindAllStringSubmatch(text, -1), func(match []string) bool { return d.valid(match[1]) }) {
			found = append(found, d.shape)
		}
	}
	return found
}

var (
	separators = strings.NewReplacer(" ", "", "-", "")
	imageFile  = regexp.MustCompile(`@\dx\.\w+$`)
)

// notAnImage tells an address from a file such as logo@2x.png.
func notAnImage(value string) bool { return !imageFile.MatchString(value) }

// validCard goes by the length too: a phone's IMEI has the same check digit, and a bar code has 13 digits.
func validCard(value string) bool {
	digits := separators.Replace(value)
	switch len(digits) {
	case 14:
		return digits[0] == '3' && luhn(digits)
	case 15:
		return (digits[:2] == "34" || digits[:2] == "37") && luhn(digits)
	case 13, 16, 19:
		return (len(digits) == 16 || digits[0] == '4') && luhn(digits)
	}
	return false
}

func luhn(digits string) bool {
	sum := 0
	for i := range len(digits) {
		d := int(digits[len(digits)-1-i] - '0')
		if i%2 == 1 {
			d = d*2%10 + d/5
		}
		sum += d
	}
	return sum%10 == 0
}

// remainder reads letters as the numbers from 10, as an IBAN does.
func remainder(text string, divisor int) (r int) {
	for _, c := range text {
		if c >= 'A' {
			r = (r*100 + int(c-'A') + 10) % divisor
		} else {
			r = (r*10 + int(c-'0')) % divisor
		}
	}
	return r
}

func validIBAN(value string) bool {
	iban := separators.Replace(value)
	return len(iban) >= 15 && remainder(iban[4:]+iban[:4], 97) == 1
}

func validDNI(value string) bool {
	return "TRWAGMYFPDXBNJZSQVHLCKE"[remainder(value[:8], 23)] == value[len(value)-1]
}

func validNIR(value string) bool {
	digits := separators.Replace(value)
	return 97-remainder(digits[:13], 97) == remainder(digits[13:], 100)
}

// validShort leaves out a century, which the check digit does not cover.
func validShort(value string) bool {
	digits := separators.Replace(value)
	return luhn(digits[max(0, len(digits)-10):])
}

// validAddress takes four small numbers for a version.
func validAddress(value string) bool {
	text, _, _ := strings.Cut(value, "/")
	address, err := netip.ParseAddr(text)
	return err == nil && (address.Is6() || address.As4()[0] >= 10 || slices.Max(address.AsSlice()) > 30)
}
