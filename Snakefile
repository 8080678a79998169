include: "workflow/Snakefile"


# An included file's first rule is not the default target.
rule default:
    input:
        rules.all.input,
