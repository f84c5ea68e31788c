name: cigre_lv
