package bench

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// Plot is the time of a command against one parameter.
type Plot struct {
	Name   string    `json:"name"`
	Title  string    `json:"title"`
	Axis   string    `json:"axis"`
	Series []*Series `json:"series"`
}

// Series is one line of a plot.
type Series struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// Point is one median.
type Point struct {
	X       float64 `json:"x"`
	Seconds float64 `json:"seconds"`
}

func (r *Report) plot(name, title, axis string) *Plot {
	i := slices.IndexFunc(r.Plots, func(p *Plot) bool { return p.Name == name })
	if i < 0 {
		i, r.Plots = len(r.Plots), append(r.Plots, &Plot{Name: name, Title: title, Axis: axis})
	}
	return r.Plots[i]
}

func (p *Plot) add(name string, point Point) {
	i := slices.IndexFunc(p.Series, func(s *Series) bool { return s.Name == name })
	if i < 0 {
		i, p.Series = len(p.Series), append(p.Series, &Series{Name: name})
	}
	p.Series[i].Points = append(p.Series[i].Points, point)
}

// logScale maps values to a stretch of the picture.
type logScale struct{ least, most, from, to float64 }

func (s logScale) at(v float64) float64 {
	return s.from + (s.to-s.from)*math.Log(v/s.least)/math.Log(s.most/s.least)
}

// SVG draws the plot, with both axes logarithmic.
func (p *Plot) SVG() string {
	const width, height, left, right, top, bottom = 400, 280, 62, 372, 56, 236
	var times []float64
	for _, series := range p.Series {
		for _, point := range series.Points {
			times = append(times, point.Seconds)
		}
	}
	first := p.Series[0].Points
	x := logScale{first[0].X, first[len(first)-1].X, left, right}
	lowest, highest := int(math.Floor(math.Log10(slices.Min(times)))), int(math.Floor(math.Log10(slices.Max(times))))+1
	y := logScale{math.Pow10(lowest), math.Pow10(highest), bottom, top}

	var b strings.Builder
	text := func(x, y float64, attributes, words string) {
		fmt.Fprintf(&b, `<text x="%.0f" y="%.0f" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(words))
	}
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">
<rect width="100%%" height="100%%" fill="white"/>`+"\n", width, height)
	text(left, 20, `font-size="14" font-weight="bold"`, p.Title)
	text((left+right)/2, height-8, `text-anchor="middle"`, p.Axis)
	for power := lowest; power <= highest; power++ {
		at := y.at(math.Pow10(power))
		fmt.Fprintf(&b, `<path d="M%d %.1fH%d" stroke="#ddd"/>`+"\n", left, at, right)
		text(left-8, at+4, `text-anchor="end"`, secondsText(math.Pow10(power)))
	}
	for _, point := range first {
		text(x.at(point.X), bottom+18, `text-anchor="middle"`, humanize.Comma(int64(point.X)))
	}
	for i, series := range p.Series {
		colour, line := []string{"#c0562b", "#1f6fb4"}[i%2], ""
		text(left+160*float64(i), 42, `fill="`+colour+`"`, "● "+series.Name)
		for _, point := range series.Points {
			line += fmt.Sprintf("%.1f,%.1f ", x.at(point.X), y.at(point.Seconds))
			fmt.Fprintf(&b, `<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`+"\n", x.at(point.X), y.at(point.Seconds), colour)
		}
		fmt.Fprintf(&b, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", line, colour)
	}
	return b.String() + "</svg>\n"
}
