def headline(raw):
    return ""
