include: "workflow/Snakefile"


# An included file's first rule is not the default target.
rule default:
    default_target: True
    input:
        rules.all.input,
